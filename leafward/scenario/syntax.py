"""From the text of a scenario to mappings, lists and scalars, and from a place back to its line."""

import json
import re
from pathlib import Path
from typing import Any

from leafward.errors import InputError
from leafward.scenario.mistakes import Place

# What editors allow in JSON and the standard does not. Strings match first, so as to be kept.
_STRING = r'("(?:[^"\\\n]|\\.)*")'
_COMMENT = re.compile(_STRING + r"|//[^\n]*|/\*[\s\S]*?\*/")
_LAST_COMMA = re.compile(_STRING + r"|,(?=\s*[}\]])")


class _RepeatedKey(Exception):
    pass


def keyword(text: str) -> str:
    """One spelling for `latency_ms`, `Latency-MS` and `latency ms`."""
    return re.sub(r"[\s-]+", "_", text.strip().lower())


def read_document(text: str, file: Path) -> Any:
    if not text.strip():
        return None
    is_json = file.suffix.lower() == ".json"
    if is_json or text.lstrip().startswith("{"):
        try:
            return _read_json(text)
        except json.JSONDecodeError as error:
            if is_json:
                raise InputError(
                    f"{file}, line {error.lineno}, column {error.colno}: this is not valid JSON "
                    f"({error.msg}). Check the commas, brackets and straight double quotes there."
                ) from None
        except (_RepeatedKey, RecursionError, ValueError):
            text = _strict(text)  # JSON is YAML too, and the YAML reader can tell the line.
    # Imported here, because a JSON scenario loads in less time than PyYAML does.
    from leafward.scenario.yaml_reader import read_yaml

    return read_yaml(text, str(file))


def line_of(place: Place, text: str) -> int | None:
    """The line of the deepest part of `place` that the text has."""
    from leafward.scenario.yaml_reader import Mapping, Sequence, read_yaml

    try:
        value = read_yaml(_strict(text) if text.lstrip()[:1] in "{/" else text, "")
    except InputError:
        return None
    line = None
    for step in place:
        if isinstance(value, Mapping):
            keys = [key for key in value if keyword(key) == keyword(str(step))]
            if not keys:
                break
            line, value = value.lines[keys[-1]], value[keys[-1]]
        elif isinstance(value, Sequence) and isinstance(step, int) and step < len(value):
            line, value = value.lines[step], value[step]
    return line


def _read_json(text: str) -> Any:
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError:
        return json.loads(_strict(text), object_pairs_hook=_without_repeats)


def _strict(text: str) -> str:
    """JSON without comments and trailing commas, each line where it was."""
    text = _COMMENT.sub(lambda match: match[1] or "\n" * match[0].count("\n"), text)
    return _LAST_COMMA.sub(lambda match: match[1] or " ", text)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping = dict(pairs)
    if len(mapping) < len(pairs):
        raise _RepeatedKey
    return mapping
