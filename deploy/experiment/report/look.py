"""The look that every chart and page shares."""

import io
import logging
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import jinja2
import matplotlib
from markupsafe import Markup
from matplotlib.figure import Figure

from deploy.experiment.report import wording
from leafward.plurals import count

INK, MUTED, RULE = "#1d2a26", "#66756f", "#e3e8e5"
GREEN, BLUE, VIOLET, AMBER, RED = "#12936a", "#2f7fd1", "#7b5cc4", "#e09a1b", "#d1453b"
TIER_COLOURS = {"edge": GREEN, "fog": BLUE, "cloud": VIOLET}
SERIES = (BLUE, GREEN, AMBER, VIOLET, RED, "#1fb0c4", "#8a6a4a", MUTED, "#d667a8", INK)

_STYLE: dict[Any, Any] = {
    "axes.axisbelow": True,
    "axes.edgecolor": "#c3ccc8",
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.labelcolor": MUTED,
    "axes.spines.left": False,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "font.size": 9,
    "grid.color": RULE,
    "legend.edgecolor": "none",
    "legend.framealpha": 0.85,
    "lines.linewidth": 1.8,
    "svg.fonttype": "none",
    "svg.hashsalt": "leafward",
    "text.color": INK,
    "text.parse_math": False,  # A name may hold a dollar sign.
    "text.usetex": False,
    "xtick.color": "#c3ccc8",
    "xtick.labelcolor": MUTED,
    "ytick.labelcolor": MUTED,
    "ytick.left": False,
}


@contextmanager
def drawing() -> Iterator[None]:
    """Make and save figures inside this. It also serves as a decorator."""
    logging.getLogger("matplotlib").setLevel(logging.ERROR)
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        # The text stays text, so it is the browser's fonts that need the glyphs.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def as_svg(figure: Figure) -> str:
    buffer = io.StringIO()
    blank = dict.fromkeys(("Creator", "Date", "Format", "Type"))
    figure.savefig(buffer, format="svg", transparent=True, metadata=blank)
    return buffer.getvalue()


def inline(figure: Figure | str) -> Markup:
    """A figure, or an SVG file's text, as an element of a page."""
    svg = figure if isinstance(figure, str) else as_svg(figure)
    # HTML needs no namespaces, and each figure would repeat the ids of the others' groups.
    return Markup(re.sub(r' xmlns(:\w+)?="[^"]*"|(?<=<g) id="[^"]*"', "", svg[svg.index("<svg") :]))


def fill(template: str, /, **values: object) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("deploy.experiment.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(number=wording.number, count=count)
    return environment.get_template(template).render(values)
