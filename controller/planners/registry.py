"""Finding a planner by name: a built-in one, or a user's."""

import sys
from importlib import import_module
from pathlib import Path
from runpy import run_path
from typing import cast

from controller.planners.task import Planner
from leafward.errors import InputError

# Imported when asked for, so that only `blp` loads HiGHS.
_BUILT_IN = {
    "blp": "blp:reduced",
    "gv": "gv:global_view",
    "refine": "refine:refine",
    "cloud-only": "baselines:cloud_only",
    "cloud-data": "baselines:cloud_data",
}
_FORMULATIONS = {"reduced": "blp:reduced", "literal": "blp:literal"}

NAMES = tuple(_BUILT_IN)


def find(name: str, *, formulation: str = "reduced", folder: str | None = None) -> Planner:
    """`name` is built in, or `module:name`, or `file.py:name`.

    A user's code is looked for in the working directory, in `folder`, and on Python's path.
    """
    if formulation not in _FORMULATIONS:
        raise InputError(f"there is no formulation {formulation!r}: use reduced or literal")
    if formulation != "reduced" and name != "blp":
        raise InputError(f"only blp has a {formulation} formulation, and the planner is {name}")
    if name in _BUILT_IN:
        reference = _FORMULATIONS[formulation] if name == "blp" else _BUILT_IN[name]
        module, attribute = reference.split(":")
        return cast(Planner, getattr(import_module(f"{__package__}.{module}"), attribute))
    return _load(name, [Path.cwd(), Path(folder)] if folder else [Path.cwd()])


def name_of(planner: Planner) -> str:
    """What a user would call it."""
    name = getattr(planner, "__name__", type(planner).__name__)
    reference = f"{getattr(planner, '__module__', '')}:{name}".removeprefix(f"{__package__}.")
    if reference in _FORMULATIONS.values():
        return "blp"
    return next((known for known, each in _BUILT_IN.items() if each == reference), name)


def _load(name: str, folders: list[Path]) -> Planner:
    module, _, attribute = name.rpartition(":")
    if not module or not attribute:
        raise InputError(f"there is no planner {name!r}: use {', '.join(NAMES)} or module:name")
    try:
        planner = _namespace(module, folders).get(attribute)
    except Exception as error:
        raise InputError(
            f"cannot load the planner {name}: {type(error).__name__}: {error}"
        ) from error
    if not callable(planner):
        raise InputError(f"cannot load the planner {name}: {module} has no function {attribute}")
    return cast(Planner, planner)


def _namespace(module: str, folders: list[Path]) -> dict[str, object]:
    if module.endswith(".py"):
        files = [folder / module for folder in folders]
        return run_path(str(next(filter(Path.is_file, files), files[0])))
    sys.path.extend(str(folder) for folder in folders if str(folder) not in sys.path)
    return vars(import_module(module))
