"""A document as YAML that this package and any other reader understand alike."""

import re
from functools import lru_cache
from typing import Any

import yaml

from leafward.scenario.data import resolve
from leafward.scenario.plain import Plain

_ORDINARY = re.compile(r"[a-z][a-z0-9_-]{5,99}")
"""Too long for `false`, `null` and their like, so it needs no quotes."""


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True


def _text(dumper: _Dumper, text: str) -> yaml.Node:
    # PyYAML quotes what YAML 1.1 would misread, such as `no`. This adds `1e-3` and its like.
    misread = resolve(Plain(text)) != text or not text.isprintable()
    return dumper.represent_scalar("tag:yaml.org,2002:str", text, '"' if misread else None)


_Dumper.add_representer(str, _text)


def write_yaml(document: dict[str, Any]) -> str:
    lines = []
    for key, section in document.items():
        if isinstance(section, list):
            lines += [f"{key}:", *(f"  - {_one_line(entry)}" for entry in section)]
        else:
            lines.append(f"{key}: {_one_line(section)}")
    return "\n".join(lines) + "\n"


def _one_line(value: Any) -> str:
    if isinstance(value, dict):
        pairs = (f"{_one_line(key)}: {_one_line(item)}" for key, item in value.items())
        return f"{{{', '.join(pairs)}}}"
    if isinstance(value, str) and _ORDINARY.fullmatch(value):
        return value
    return _scalar(value) if isinstance(value, str | int | float) else _in_flow(value)


@lru_cache(maxsize=1024, typed=True)
def _scalar(value: str | float) -> str:
    """Keys and figures recur, and PyYAML takes seconds over a tree of ten thousand nodes."""
    return _in_flow(value)


def _in_flow(value: Any) -> str:
    text = yaml.dump(
        [value],
        Dumper=_Dumper,
        default_flow_style=True,
        allow_unicode=True,
        sort_keys=False,
        width=1 << 30,
    )
    return text.strip()[1:-1]
