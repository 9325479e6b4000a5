"""YAML that every orchestrator's reader takes the same way."""

import re
from typing import TYPE_CHECKING, Any

import yaml

# Python's own emitter is slow on the megabytes of a large application.
if TYPE_CHECKING or not yaml.__with_libyaml__:
    from yaml import SafeDumper
else:
    from yaml import CSafeDumper as SafeDumper

Document = dict[str, Any]


class _Merge(str):
    pass


MERGE = _Merge("<<")
"""The key under which a mapping takes in all the entries of another."""


class _Dumper(SafeDumper):
    def represent_str(self, data: str) -> yaml.ScalarNode:
        # PyYAML quotes only what it would itself misread. Go's readers take `y` for true and
        # `1e3` for a number too.
        plain = re.fullmatch(r"[A-Za-z/][\w./=-]+", data, re.ASCII)
        return self.represent_scalar("tag:yaml.org,2002:str", data, None if plain else "'")

    def represent_merge(self, key: _Merge) -> yaml.ScalarNode:
        return self.represent_scalar("tag:yaml.org,2002:merge", "<<")

    def ignore_aliases(self, data: Any) -> bool:
        return not isinstance(data, dict)


_Dumper.add_representer(str, _Dumper.represent_str)
_Dumper.add_representer(_Merge, _Dumper.represent_merge)


def to_yaml(*documents: Document) -> str:
    """A mapping that a document holds twice is written once, with an anchor."""
    return yaml.dump_all(documents, Dumper=_Dumper, sort_keys=False, width=2**30)


def literal(text: str) -> str:
    """Compose, Swarm and Kubernetes all read `$$` as a `$` that starts no variable."""
    return text.replace("$", "$$")
