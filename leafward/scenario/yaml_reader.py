"""YAML that keeps its lines, and leaves unquoted scalars as they were typed.

PyYAML's own loaders turn `no` into False and `010` into 8, and drop the first of two equal keys.
"""

import base64
import re
from collections.abc import Iterator
from typing import Any

import yaml

from leafward.errors import InputError
from leafward.scenario.plain import Plain

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_TAG = "tag:yaml.org,2002:"
_DEEPEST = 200
_MOST_REPEATED = 2_000_000
"""Values that aliases may repeat: a few lines of them can stand for billions."""


class Mapping(dict[str, Any]):
    lines: dict[str, int]


class Sequence(list[Any]):
    lines: list[int]


def read_yaml(text: str, source: str) -> Any:
    try:
        return _Reader(yaml.parse(text, _LOADER), source).document()
    except yaml.MarkedYAMLError as error:
        if "\xa0" in text:  # Web pages indent with no-break spaces, which YAML takes for letters.
            return read_yaml(text.replace("\xa0", " "), source)
        raise InputError(_explain(error, text, source)) from None
    except yaml.YAMLError:
        odd = re.search(r"[\x00-\x08\x0b-\x1f\x7f-\x84\x86-\x9f\ufffe\uffff]", text)
        line = text.count("\n", 0, odd.start() if odd else 0) + 1
        raise InputError(f"{source}, line {line}: delete the control character here.") from None


def _explain(error: yaml.MarkedYAMLError, text: str, source: str) -> str:
    lines = text.split("\n")
    at = min(error.problem_mark.line if error.problem_mark else 0, len(lines) - 1)
    problem = str(error.problem)
    if error.context_mark and error.context_mark.line != at:
        problem += f", {error.context} from line {error.context_mark.line + 1}"
    if re.match(r" *\t", lines[at]):
        mend = "Indent with spaces, not tabs."
    else:
        mend = "Check the indentation and brackets, and quote text that has ':', '#' or ','."
    return f"{source}, line {at + 1}: this is not valid YAML ({problem}). {mend}"


class _Reader:
    def __init__(self, events: Iterator[Any], source: str) -> None:
        self._events = events
        self._source = source
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._values = 0
        self._repeated = 0

    def document(self) -> Any:
        found = None
        for event in self._events:
            if isinstance(event, yaml.DocumentStartEvent):
                value = self._value(next(self._events), 0)
                if value == "":
                    continue
                if found is not None:
                    raise self._error(event, "a second document starts here. Delete the '---'.")
                found = value
        return found

    def _value(self, event: Any, depth: int) -> Any:
        if isinstance(event, yaml.AliasEvent):
            return self._alias(event)
        if depth > _DEEPEST:
            raise self._error(event, f"this is nested over {_DEEPEST} levels deep. Flatten it.")
        before = self._values
        self._values += 1
        value: Any
        if isinstance(event, yaml.ScalarEvent):
            value = event.value if event.style else Plain(event.value)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = self._sequence(depth + 1)
        else:
            value = self._mapping(depth + 1)
        if event.tag:
            value = self._tagged(event, value)
        if event.anchor:
            self._anchors[event.anchor] = value, self._values - before
        return value

    def _alias(self, event: Any) -> Any:
        if event.anchor not in self._anchors:
            raise self._error(event, f"define &{event.anchor} before this alias, and outside it.")
        value, size = self._anchors[event.anchor]
        self._values += size
        self._repeated += size
        if self._repeated > _MOST_REPEATED:
            raise self._error(event, f"aliases repeat over {_MOST_REPEATED:,} values. Use fewer.")
        return value

    def _sequence(self, depth: int) -> Sequence:
        items = Sequence()
        items.lines = []
        while not isinstance(event := next(self._events), yaml.SequenceEndEvent):
            items.lines.append(event.start_mark.line + 1)
            items.append(self._value(event, depth))
        return items

    def _mapping(self, depth: int) -> Mapping:
        own = Mapping()
        own.lines = {}
        merged: list[Any] = []
        while not isinstance(event := next(self._events), yaml.MappingEndEvent):
            key, value = self._value(event, depth), self._value(next(self._events), depth)
            if not isinstance(key, str):
                raise self._error(event, "a key must be text. Check the brackets here.")
            if isinstance(key, Plain) and key == "<<":
                merged += value if isinstance(value, list) else [value]
                if not all(isinstance(other, Mapping) for other in merged):
                    raise self._error(event, "'<<' takes a mapping, as in '<<: *defaults'.")
            elif key in own:
                raise self._error(event, f"{key!r} is also on line {own.lines[key]}. Keep one.")
            else:
                own[key], own.lines[key] = value, event.start_mark.line + 1
        for other in merged:
            for key in [key for key in other if key not in own]:
                own[key], own.lines[key] = other[key], other.lines[key]
        return own

    def _tagged(self, event: Any, value: Any) -> Any:
        match event.tag.removeprefix(_TAG), value:
            case "str" | "!", str():
                return str(value)
            case "int" | "float" | "bool" | "null", str():
                return Plain(value)
            case "map" | "seq", _:
                return value
            case "set", dict():
                return set(value)
            case "binary", str():
                try:
                    return base64.b64decode("".join(value.split()), validate=True)
                except ValueError:
                    raise self._error(event, "!!binary takes base64 text.") from None
        raise self._error(event, f"the tag {event.tag!r} has no meaning here. Quote or delete it.")

    def _error(self, event: Any, message: str) -> InputError:
        return InputError(f"{self._source}, line {event.start_mark.line + 1}: {message}")
