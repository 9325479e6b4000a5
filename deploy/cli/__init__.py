"""The `leafward` command.

Each module here has a `commands` group. They import what they work with inside the command that
needs it, so that `--help` is quick. `overview` gives each command its place in that help.
"""

import gc
import pkgutil
import sys
from importlib import import_module
from typing import Annotated

import typer

from deploy.cli.overview import Overview
from leafward.errors import InputError, LeafwardError


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"leafward {version('leafward')}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_show_version, is_eager=True, help="Show the version and exit."
        ),
    ] = False,
) -> None:
    """Those that come before any command."""


def build() -> typer.Typer:
    app = typer.Typer(
        cls=Overview,
        callback=_options,
        help="Stateful functions on a tree of cloud, fog and edge nodes.",
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
    )
    for module in pkgutil.iter_modules(__path__):
        if group := getattr(import_module(f"{__name__}.{module.name}"), "commands", None):
            app.add_typer(group)
    return app


def main() -> None:
    try:
        app = build()
        gc.freeze()  # What the imports made is never garbage: not looking saves time at exit too.
        app(prog_name="leafward")
    except (LeafwardError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except KeyboardInterrupt:
        sys.exit(130)
