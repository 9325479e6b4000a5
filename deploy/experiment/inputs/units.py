"""Units as headings and values spell them, each with its size in the unit that a role keeps."""

import re
from collections.abc import Mapping
from typing import NamedTuple
from unicodedata import normalize


class Unit(NamedTuple):
    name: str
    size: float
    is_loose: bool = False
    """As `GB` is for a rate: it counts only where the rest of a heading says what is measured."""


Units = Mapping[str, Unit]
"""By each spelling, as `spelling` gives it."""

_PREFIXES = {
    "": ("", 1.0),
    "k": ("kilo", 1e3),
    "M": ("mega", 1e6),
    "G": ("giga", 1e9),
    "T": ("tera", 1e12),
    "Ki": ("kibi", 2.0**10),
    "Mi": ("mebi", 2.0**20),
    "Gi": ("gibi", 2.0**30),
    "Ti": ("tebi", 2.0**40),
}
_SECOND = ("s", "sec", "secs", "second", "seconds")
_BYTE = re.compile(r"(?:(?<![A-Z])[kKMGT]i?|(?<![A-Za-z]))B(?=ps|s?(?![A-Za-z]))")
_CASELESS_B = re.compile(r"(?<![a-z])[mgt]b(?![a-z])|(?<![A-Za-z])[KMGT]B[/_ ](?:S|SEC|PER)\b")


def spelling(text: str) -> str:
    """With the case of `B` and the sign for micro put into letters, and `/` as the p of `bps`."""
    text = normalize("NFKC", text).replace("μ", "u").replace("Μ", "U")  # noqa: RUF001
    text = _BYTE.sub(lambda match: f"{match[0][:-1]}byte", text)
    return re.sub(r"(?i)(?<=[a-z])(?: ?/ ?|[ _-]per[ _-])(?=s(?:ec|econd)?(?![a-z]))", "p", text)


def hides_bytes(heading: str) -> bool:
    """Whether it has lost the case that tells Mb/s from MB/s."""
    return bool(_CASELESS_B.search(heading))


def _times(own_s: float) -> dict[str, Unit]:
    units = dict.fromkeys(_SECOND, Unit("s", 1 / own_s))
    for letter, word, size in (("m", "milli", 1e-3), ("u", "micro", 1e-6), ("n", "nano", 1e-9)):
        spellings = [word, f"{word}s", *(start + s for start in (letter, word) for s in _SECOND)]
        units |= dict.fromkeys(spellings, Unit(f"{letter}s", size / own_s))
    return units


def _sizes(words: Mapping[str, str], own_bits: float) -> dict[str, Unit]:
    """`words` gives `bit` or `B` for each word."""
    return {
        start + word: Unit(prefix + base, size * (8 if base == "B" else 1) / own_bits)
        for prefix, (long, size) in _PREFIXES.items()
        for start in (prefix.lower(), long)
        for word, base in words.items()
    }


def _rates() -> dict[str, Unit]:
    rates = {"raw": Unit("bit/s", 1e-6, is_loose=True)}  # The Topology Zoo's LinkSpeedRaw.
    for spelled, unit in _sizes(_DATA | {"b": "bit"}, 1e6).items():
        rate = Unit(f"{unit.name}/s", unit.size)
        rates |= {spelled + per + second: rate for per in ("p", "") for second in _SECOND}
        rates.setdefault(spelled, rate._replace(is_loose=True))
    rates |= {prefix: rates[f"{prefix}b"] for prefix in "kmg"}
    return {spelled: unit for spelled, unit in rates.items() if spelled not in ("b", "bs")}


_DATA = {"bit": "bit", "bits": "bit", "byte": "B", "bytes": "B"}

MILLISECONDS: Units = _times(1e-3)
SECONDS: Units = (
    _times(1.0)
    | dict.fromkeys(("min", "mins", "minute", "minutes"), Unit("min", 60.0))
    | dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), Unit("h", 3600.0))
    | dict.fromkeys(("d", "days"), Unit("d", 86_400.0))
)
MEGABYTES: Units = _sizes(_DATA | {"b": "B"}, 8e6)
MEGABITS_A_SECOND: Units = _rates()
KILOMETRES: Units = (
    dict.fromkeys(("km", "kms", "kilometers", "kilometres"), Unit("km", 1.0))
    | dict.fromkeys(("m", "meters", "metres"), Unit("m", 1e-3))
    | dict.fromkeys(("mi", "mile", "miles"), Unit("miles", 1.609344))
)
