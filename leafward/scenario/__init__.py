"""Read a scenario from YAML or JSON, check it, and write it back."""

from os import PathLike
from pathlib import Path
from typing import Any

from leafward.errors import InputError
from leafward.model import Scenario
from leafward.scenario.build import build
from leafward.scenario.mistakes import Mistake
from leafward.scenario.syntax import line_of, read_document
from leafward.scenario.text import read_text
from leafward.scenario.writing import dump, to_document

__all__ = ["dump", "load", "parse", "to_document"]

_FILE_NAMES = ("scenario.yaml", "scenario.yml", "scenario.json")


def load(path: str | PathLike[str]) -> Scenario:
    """The scenario in a file, or in a folder's scenario.yaml. Handlers are not imported."""
    file = _file_at(Path(path))
    text = read_text(file)
    document = read_document(text, file)
    try:
        return build(document, str(file.absolute().parent.resolve()))
    except Mistake as mistake:
        line = line_of(mistake.place, text)
        raise InputError(f"{file}{f', line {line}' if line else ''}: {mistake}") from None


def parse(
    document: dict[str, Any], *, folder: str | PathLike[str] | None = None, source: str = "scenario"
) -> Scenario:
    """The scenario in a mapping. Handlers are relative to `folder`, and errors name `source`."""
    try:
        return build(document, None if folder is None else str(Path(folder).resolve()))
    except Mistake as mistake:
        raise InputError(f"{source}: {mistake}") from None


def _file_at(path: Path) -> Path:
    if not path.is_dir():
        return path
    for name in _FILE_NAMES:
        if (path / name).exists():
            return path / name
    raise InputError(f"{path}: this folder has no scenario.yaml. Name the scenario's file instead.")
