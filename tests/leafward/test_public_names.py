import re
from collections import defaultdict
from importlib import import_module
from pathlib import Path


def test_the_manual_lists_exactly_the_public_names():
    manual = (Path(__file__).parents[2] / "docs/python-api.md").read_text(encoding="utf-8")
    listed = defaultdict(set)
    for module, names in re.findall(
        r"(?m)^\| `([\w.]+)` \| (.*?) \|", manual.partition("\n## ")[0]
    ):
        listed[module].update(re.findall(r"`(\w+)`", names))
    assert "leafward" in listed
    for name, names in listed.items():
        module = import_module(name)
        assert set(module.__all__) == names
        assert all(hasattr(module, each) for each in names)
