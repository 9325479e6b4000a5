"""All that a user's code, scripts and deployments can depend on by name, and what may change."""

import csv
import json
import re
import shutil
import tomllib
from itertools import takewhile

from tests.releases.installs import HERE, SHOP, Tree

PACKAGES = ("leafward", "agent", "controller", "deploy")
RUN_AS_MODULES = ("agent", "deploy", "deploy.container", "deploy.container.tasks")


def survey(install, home):
    """{"names": {section: [name]}, "signatures": {name: signature}}"""
    shutil.copytree(SHOP, home / "shop")
    surface = json.loads(install.python(HERE / "names.py", SHOP).stdout)
    with Tree(install, home) as tree:
        cloud, *_ = tree.up()
        api, status = cloud.request("GET", "/openapi.json").value, tree.status()
    install.cli("run", "shop", "--on", "sim", "--duration", 5, "--out", "out", cwd=home)
    summary = json.loads((home / "out/summary.json").read_text())
    with (home / "out/requests.csv").open() as file:
        columns = next(csv.reader(file))
    found = {
        "environment": [*surface["names"]["environment"], *_variables(install.folder)],
        "entry points": _entry_points(install.folder),
        "http": _routes(api),
        "status --json": _keys(status, by_name=("nodes", "collections")),
        "summary.json": _keys(summary, by_name=("statuses",)),
        "requests.csv": (f"column {n}: {name}" for n, name in enumerate(columns, start=1)),
    }
    surface["names"] |= {section: sorted(set(names)) for section, names in found.items()}
    return surface


def losses(released, today):
    """What a user of the release would miss, in words."""
    for section, names in released["names"].items():
        gone = set(names) - set(today["names"].get(section, ()))
        yield from (f"{section}: {name} is gone" for name in sorted(gone))
    for name, old in released["signatures"].items():
        new = today["signatures"].get(name)
        if new is None or not accepts(new, old):
            yield f"{name} took {old}, and now takes {new}"


def accepts(new, old):
    """Whether each call that fits the signature `old` fits `new`, and means the same."""
    before, now = (list(takewhile(lambda word: word[0] != "*", each)) for each in (old, new))
    for index, word in enumerate(before):
        if index >= len(now):
            if not (_gathers(new, "*") and (word[0] == "_" or _gathers(new, "**"))):
                return False
        elif word.rstrip("=") not in ("_", now[index].rstrip("=")):
            return False
    # From here on, a parameter that can be given by position is known by its position.
    was, has = _required(old, len(before), before), _required(new, len(now), before)
    return (
        all(was.get(key) for key, required in has.items() if required)
        and all(key in has or _gathers(new, "**") for key in was if isinstance(key, str))
        and all(_gathers(new, stars) for stars in ("*", "**") if _gathers(old, stars))
    )


def _required(signature, positional, released_positions):
    shared = min(positional, len(released_positions))
    return {
        index if index < shared else word.rstrip("="): not word.endswith("=")
        for index, word in enumerate(signature)
        if word[0] != "*"
    }


def _gathers(signature, stars):
    return any(re.fullmatch(re.escape(stars) + r"\w+", word) for word in signature)


def _variables(folder):
    """Those that no flag stands for: a string of the source is the name, or has Compose read it."""
    for package in PACKAGES:
        for path in (folder / package).rglob("*.py"):
            yield from re.findall(r'(?:"|\$\{)(LEAFWARD_[A-Z_]+)(?:"|:-)', path.read_text())


def _entry_points(folder):
    scripts = tomllib.loads((folder / "pyproject.toml").read_text())["project"]["scripts"]
    yield from scripts
    for module in RUN_AS_MODULES:
        path = folder / module.replace(".", "/")
        script = path.with_suffix(".py")
        if (path / "__main__.py").exists() or (
            script.exists() and "__main__" in script.read_text()
        ):
            yield f"python -m {module}"


def _routes(api):
    for path, item in api["paths"].items():
        for method, operation in item.items():
            if method != "parameters":
                route = f"{method.upper()} {re.sub(r'{[a-z_]+}', '{}', path)}"
                yield route
                for parameter in operation.get("parameters", ()):
                    if parameter["in"] != "path":
                        yield f"{route} takes {parameter['name']}"
                for header in operation["responses"].get("200", {}).get("headers", ()):
                    yield f"{route} gives {header}"


def _keys(document, by_name, path=""):
    for key, value in document.items():
        here = f"{path}.{'*' if path in by_name else key}".lstrip(".")
        yield here
        if isinstance(value, dict):
            yield from _keys(value, by_name, here)
