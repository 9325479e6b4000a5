"""The kinds that hold the application's own things: payloads, initial values and handlers."""

import posixpath
import re
from typing import Any

from leafward.scenario.kinds import Name, Schema
from leafward.scenario.mistakes import Mistake, shown
from leafward.scenario.plain import Plain
from leafward.values import pack

# JSON's numbers, give or take a sign or a bare point. With a leading zero, `007` stays text.
_INTEGER = re.compile(r"[-+]?(0|[1-9][0-9]{0,999})")
_FLOAT = re.compile(r"[-+]?((0|[1-9][0-9]*)(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
_WORDS = {"true": True, "false": False, ".inf": float("inf"), "-.inf": float("-inf")}
_DEEPEST = 100


def resolve(scalar: Plain) -> Any:
    """What an unquoted scalar means where any value may stand."""
    if scalar.null:
        return None
    if _INTEGER.fullmatch(scalar):
        return int(scalar)
    if _FLOAT.fullmatch(scalar):
        return float(scalar)
    return _WORDS.get(scalar.lower(), str(scalar))


class Value:
    """Whatever a collection can hold."""

    def read(self, value: Any) -> Any:
        plain = _plain(value, 0)
        try:
            pack(plain)
        except (TypeError, ValueError) as error:
            raise Mistake(f"this value cannot be sent: {error}.") from None
        return plain

    def schema(self) -> Schema:
        return {}


def _plain(value: Any, depth: int) -> Any:
    if depth > _DEEPEST:
        raise Mistake(f"this value is nested over {_DEEPEST} levels deep. Flatten it.")
    if isinstance(value, Plain):
        return resolve(value)
    if isinstance(value, dict):
        return {str(key): _plain(item, depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item, depth + 1) for item in value]
    if isinstance(value, set | frozenset):
        return {_plain(item, depth + 1) if isinstance(item, Plain) else item for item in value}
    return value


class Contents:
    """A collection's keys, each with its value packed."""

    def read(self, value: Any) -> dict[str, bytes]:
        if not isinstance(value, dict):
            raise Mistake(f"expected keys and values, found {shown(value)}. Write {{key: value}}.")
        return {key: pack(item) for key, item in Value().read(value).items()}

    def schema(self) -> Schema:
        return {"type": "object"}


class Handler:
    """`file.py:name`. The module's spelling, `package.module:name`, is turned into that."""

    def read(self, value: Any) -> str:
        typed = Name().read(value) if isinstance(value, str) else ""
        file, _, name = (part.strip() for part in typed.rpartition(":"))
        if not file or not name.isidentifier():
            raise Mistake(f"{shown(value)} is not a handler. Write it like 'travel.py:book'.")
        if all(part.isidentifier() for part in file.split(".")) and not file.endswith(".py"):
            file = file.replace(".", "/") + ".py"
        file = posixpath.normpath(file.replace("\\", "/"))
        if not file.endswith(".py"):
            raise Mistake(f"{file!r} is not a Python file. Write it like 'travel.py:book'.")
        if file.startswith(("/", "../")) or ":" in file:
            raise Mistake(
                f"{file!r} is not a path inside the scenario's folder, which is all that nodes "
                "receive. Move the file there, and give its relative path."
            )
        return f"{file}:{name}"

    def schema(self) -> Schema:
        return {"type": "string", "pattern": "^.+:.+$"}
