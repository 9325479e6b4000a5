"""The text of docs/figures.md and of the README's headlines, and how a run changes them."""

import re
import textwrap
from collections.abc import Mapping
from typing import NamedTuple

COMMAND = "python benchmarks/figures.py"
_START, _END = "<!-- make figures: start -->", "<!-- make figures: end -->"
_FOOTER = rf"(?m)^`{re.escape(COMMAND)} (\w+)`"


class Figures(NamedTuple):
    """What a section has measured."""

    method: str
    table: str
    headline: str = ""
    """A sentence for the README."""


class Absent(Exception):
    """What a section needs and this machine lacks. The section is then not run."""


def section(name: str, body: str, stamp: str = "") -> str:
    return f"## {name.capitalize()}\n\n{body}\n\n`{COMMAND} {name}`{stamp}\n"


def body(figures: Figures) -> str:
    return f"{_wrapped(figures.method)}\n\n{figures.table}"


def sections(text: str) -> dict[str, str]:
    """Those of an earlier page, by name."""
    parts = (part.rstrip() + "\n" for part in re.split(r"(?m)^(?=## )", text)[1:])
    return {found[1]: part for part in parts if (found := re.search(_FOOTER, part))}


def is_from(text: str, machine: str) -> bool:
    return f"\nMachine: {machine}.\n" in text


def render(machine: str, parts: Mapping[str, str]) -> str:
    commits = dict.fromkeys(re.findall(rf"{_FOOTER}, at (.+?),", "".join(parts.values())))
    named = ", ".join(dict.fromkeys(commit for _, commit in commits))
    header = (
        f"# Figures\n\nMachine: {machine}.\nCommit: {named}.\n\n"
        "`make figures` writes this page, and the command under a section remakes only that.\n"
        "Clients and servers share the machine, so compare ratios rather than absolute rates.\n"
    )
    return "\n".join([header, *parts.values()])


def with_headlines(readme: str, headlines: Mapping[str, str | None]) -> str:
    """A headline of None keeps that section's line, and an empty one removes it."""
    found = re.fullmatch(f"(.*{_START}\n)(.*)({_END}.*)", readme, re.DOTALL)
    if not found:
        raise SystemExit(f"the README needs a line {_START} and then a line {_END}")
    before, old, after = found.groups()
    lines = []
    for name, headline in headlines.items():
        link = f"([method](docs/figures.md#{name}))"
        if headline is None:
            lines += [line for line in old.splitlines(keepends=True) if link in line]
        elif headline:
            lines.append(f"- {headline} {link}.\n")
    return before + "".join(lines) + after


def _wrapped(text: str) -> str:
    return textwrap.fill(text, 100, break_long_words=False, break_on_hyphens=False)
