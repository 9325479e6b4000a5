"""Which files of a scenario's folder travel to the nodes."""

import os
from collections.abc import Iterator
from pathlib import Path

from leafward.errors import InputError
from leafward.model import MB, Scenario
from leafward.scenario.mistakes import listed, suggest
from leafward.settings import Limits

_FOREIGN_FOLDERS = {"__pycache__", "node_modules", "site-packages", "results", "build", "dist"}
_FOREIGN_MARKS = {"pyvenv.cfg", "conda-meta", "CACHEDIR.TAG", ".leafward-state", ".leafward-export"}
"""A folder that has one of these is an environment, a cache, a tree's state or an export."""
_RESULTS = {"requests.csv", "summary.json", "report.html"}
"""What a run writes. One of these without the others is the user's own file."""
_SCENARIOS = {"scenario.yaml", "scenario.yml", "scenario.json"}
"""Left out, so that a change to a scenario's clients or comments is not a new application."""
_NOT_DATA = (".pyc", ".log", ".pem", ".key", ".pid", ".swp", "~")


def of_handlers(scenario: Scenario, folder: Path) -> dict[str, Path]:
    named = {f.handler.rpartition(":")[0]: f.name for f in scenario.functions if f.handler}
    files = dict(walk(folder)) if named else {}
    for file, function in named.items():
        if not (folder / file).is_file():
            modules = [name for name in files if name.endswith(".py")]
            mend = suggest(file, modules) if modules else "Put it beside the scenario."
            raise InputError(
                f"function {function!r}: its handler's file {folder / file} does not exist. {mend}"
            )
        files[file] = folder / file
    return files


def of_policy(policy: str, folder: Path) -> dict[str, Path]:
    """Nothing for a module that is installed: nodes import that by themselves."""
    module = policy.rpartition(":")[0]
    stem = module.removesuffix(".py") if module.endswith(".py") else module.replace(".", "/")
    for home in (folder, Path.cwd()):
        for file in (f"{stem}.py", f"{stem}/__init__.py"):
            if (home / file).is_file():
                return dict(walk(home, data=home == folder)) | {file: home / file}
    return {}


def walk(folder: Path, *, data: bool = True) -> Iterator[tuple[str, Path]]:
    """The modules under `folder`, and with `data` its other files, each with its relative path."""
    seen: set[Path] = set()
    for current, folders, names in os.walk(folder, followlinks=True):
        here = Path(current)
        has_results = set(names) >= _RESULTS
        is_foreign = _FOREIGN_MARKS & {*folders, *names} or has_results
        if here != folder and (is_foreign or here.resolve() in seen):
            folders.clear()
            continue
        seen.add(here.resolve())
        folders[:] = sorted(n for n in folders if n[0] != "." and n not in _FOREIGN_FOLDERS)
        left_out = _SCENARIOS | _RESULTS if has_results else _SCENARIOS
        for path in (here / name for name in names if name[0] != "." and name not in left_out):
            if path.is_file() and (path.suffix == ".py" or (data and _is_data(path))):
                yield path.relative_to(folder).as_posix(), path


def _is_data(path: Path) -> bool:
    return not path.name.endswith(_NOT_DATA) and os.access(path, os.R_OK)


def fits(path: Path, limits: Limits) -> bool:
    return path.suffix == ".py" or path.stat().st_size <= limits.file_mb * MB


def read(files: dict[str, Path], limits: Limits) -> dict[str, bytes]:
    sizes = {name: path.stat().st_size for name, path in files.items() if fits(path, limits)}
    if sum(sizes.values()) > limits.code_mb * MB:
        raise InputError(
            f"the application's files come to {sum(sizes.values()) / MB:.1f} MB, and "
            f"limits.code_mb is {limits.code_mb:g}. The largest are "
            f"{listed(sorted(sizes, key=lambda n: -sizes[n]), 3)}. Give the scenario and its code "
            "a folder of their own, or raise the limit."
        )
    return {name: files[name].read_bytes() for name in sorted(sizes)}
