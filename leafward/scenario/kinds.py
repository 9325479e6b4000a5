"""The kinds of value in a scenario. Each reads one, and describes itself as a JSON Schema."""

import re
from math import inf, isfinite
from numbers import Real
from typing import Any, Protocol

from msgspec import Struct

from leafward.scenario.mistakes import Mistake, shown, suggest
from leafward.scenario.plain import Plain
from leafward.scenario.syntax import keyword
from leafward.scenario.text import tidy

Schema = dict[str, Any]

_LONGEST_NAME = 200
_LARGEST = 1e15
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]")
_UNLIMITED = ("inf", ".inf", "+.inf", "infinity", "unlimited")
_FLAGS = {"true": True, "yes": True, "on": True, "1": True}
_FLAGS |= {"false": False, "no": False, "off": False, "0": False}


class Kind(Protocol):
    def read(self, value: Any) -> Any:
        """Raises Mistake."""

    def schema(self) -> Schema: ...


class Name(Struct, frozen=True):
    in_urls: bool = False

    def read(self, value: Any) -> str:
        if isinstance(value, str):
            name = tidy(value)
        elif type(value) in (int, float) and abs(value) < 1e30:
            name = str(value)
        else:
            raise Mistake(f"expected a name, found {shown(value)}. Put the name in quotes.")
        if not 0 < len(name) <= _LONGEST_NAME:
            raise Mistake(f"a name has 1 to {_LONGEST_NAME} characters, and this has {len(name)}.")
        if not name.isprintable() and _CONTROL.search(name):
            raise Mistake(f"{shown(name)} has a control character. Delete it.")
        if self.in_urls and ("/" in name or name in (".", "..")):
            raise Mistake(f"{name!r} must fit in a URL. Use a name with no '/', not '.' or '..'.")
        return name

    def schema(self) -> Schema:
        text = {"type": ["string", "number"], "minLength": 1, "maxLength": _LONGEST_NAME}
        return text | ({"pattern": "^[^/]*$"} if self.in_urls else {})


class Number(Struct, frozen=True):
    least: float = 0.0
    most: float = _LARGEST
    positive: bool = False
    whole: bool = False
    unlimited: bool = False

    def read(self, value: Any) -> float:
        number = value if type(value) is float else _as_float(value)
        if not self.least <= number <= self.most and not (number == inf and self.unlimited):
            if not isfinite(number):
                raise Mistake(f"expected a finite number, found {shown(value)}.")
            bound = f"{self.least:g} or more" if number < self.least else f"{self.most:g} or less"
            bound = "more than 0" if self.positive and number < 0 else bound
            raise Mistake(f"{number:g} is out of range. Make it {bound}.")
        if self.positive and number < 1 / _LARGEST:
            mend = ", or leave it out for no limit" if self.unlimited else ""
            raise Mistake(f"{number:g} is out of range. Make it more than 0{mend}.")
        if self.whole and not number.is_integer():
            raise Mistake(f"{number:g} is a fraction. Give a whole number.")
        return int(number) if self.whole else number

    def schema(self) -> Schema:
        schema: Schema = {"type": "integer" if self.whole else "number"}
        schema["exclusiveMinimum" if self.positive else "minimum"] = self.least
        if self.most < _LARGEST:
            schema["maximum"] = self.most
        return {"anyOf": [schema, {"const": "unlimited"}]} if self.unlimited else schema


def _as_float(value: Any) -> float:
    if isinstance(value, str):
        return _typed_number(value)
    if type(value) is int or (isinstance(value, Real) and not isinstance(value, bool)):
        try:
            return float(value)
        except OverflowError:
            raise Mistake("this number is too large. Give a smaller one.") from None
    raise Mistake(f"expected a number, found {shown(value)}.")


def _typed_number(typed: str) -> float:
    text = typed.strip().lower().replace("−", "-")
    if text in _UNLIMITED:
        return inf
    if "," in text and re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", text):
        readings = f"{text.replace(',', '')} or {text.replace(',', '.')}"
        raise Mistake(f"the comma in {text!r} can be read in two ways. Write {readings}.")
    try:
        return float(text.replace(",", "."))
    except ValueError:
        raise Mistake(
            f"expected a number, found {shown(typed)}. Write digits only: the key names the unit."
        ) from None


class Flag:
    def read(self, value: Any) -> bool:
        word = keyword(value if isinstance(value, str) else shown(value))
        if word not in _FLAGS:
            raise Mistake(f"expected true or false, found {shown(value)}.")
        return _FLAGS[word]

    def schema(self) -> Schema:
        return {"type": "boolean"}


class Choice(Struct, frozen=True):
    words: tuple[str, ...]

    def read(self, value: Any) -> str:
        word = keyword(value) if isinstance(value, str) else ""
        if word not in self.words:
            raise Mistake(f"{shown(value)} is not a choice here. {suggest(word, self.words)}")
        return word

    def schema(self) -> Schema:
        return {"enum": list(self.words)}


class ListOf(Struct, frozen=True):
    item: Kind

    def read(self, value: Any) -> tuple[Any, ...]:
        if not isinstance(value, list | tuple):
            if isinstance(self.item, Name) and not isinstance(value, dict):
                return (self.item.read(value),)
            raise Mistake(f"expected a list, found {shown(value)}. Start each entry with '- '.")
        items: list[Any] = []
        try:
            for item in value:
                items.append(self.item.read(item))
        except Mistake as mistake:
            raise mistake.under(len(items)) from None
        return tuple(items)

    def schema(self) -> Schema:
        many = {"type": "array", "items": self.item.schema()}
        return {"anyOf": [many, self.item.schema()]} if isinstance(self.item, Name) else many


class Key(Struct, frozen=True):
    kind: Kind
    about: str = ""


class Record(Struct, frozen=True):
    """A mapping with known keys. A key with no value counts as left out."""

    what: str
    keys: dict[str, Key]
    required: tuple[str, ...] = ()

    def read(self, value: Any) -> dict[str, Any]:
        if not isinstance(value, dict):
            example = ", ".join(f"{key}: ..." for key in self.required or list(self.keys)[:2])
            raise Mistake(f"expected {self.what}, found {shown(value)}. Write {{{example}}}.")
        if not value.keys() <= self.keys.keys():
            value = self._respelled(value)
        found = {}
        for key, given in value.items():
            if given is None or (type(given) is Plain and given.null and key not in self.required):
                continue
            try:
                found[str(key)] = self.keys[key].kind.read(given)
            except Mistake as mistake:
                raise mistake.under(key) from None
        for key in self.required:
            if key not in found:
                raise Mistake(f"{self.what} needs {key!r}. Add it.")
        return found

    def _respelled(self, value: dict[Any, Any]) -> dict[str, Any]:
        spelled = {}
        for typed, given in value.items():
            key = keyword(tidy(str(typed)))
            if key not in self.keys:
                raise Mistake(f"{self.what} has no such key. {self._mend(key)}", str(typed))
            if key in spelled:
                raise Mistake(f"{key!r} is given twice. Keep one.", str(typed))
            spelled[key] = given
        return spelled

    def _mend(self, key: str) -> str:
        if key.isdigit():
            return "Between braces a comma ends a value: write a decimal point, as in 17.3."
        if ":" in key:
            return "Put a space after the colon."
        return suggest(key, self.keys)

    def schema(self) -> Schema:
        properties = {
            name: ({"description": key.about} if key.about else {}) | key.kind.schema()
            for name, key in self.keys.items()
        }
        schema = {"type": "object", "properties": properties, "additionalProperties": False}
        return schema | ({"required": list(self.required)} if self.required else {})
