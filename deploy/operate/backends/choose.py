"""The back ends with real agents, by name."""

from pathlib import Path
from pkgutil import resolve_name

from deploy.operate.backends.base import Backend
from deploy.operate.record import EXPORTED
from deploy.operate.state.folder import StateFolder
from leafward.errors import InputError

_CLASSES = {
    "local": "deploy.operate.backends.local:LocalBackend",
    "compose": "deploy.operate.backends.compose.backend:ComposeBackend",
}
NAMES = tuple(_CLASSES)


def backend(on: str, state_dir: Path) -> Backend:
    if on not in _CLASSES:
        raise InputError(f"there is no back end {on!r}: --on takes {' or '.join(_CLASSES)}")
    chosen: Backend = resolve_name(_CLASSES[on])(state_dir)
    return chosen


def backend_of(state_dir: Path) -> Backend:
    """The back end that last brought a tree up in this folder."""
    deployment = StateFolder(state_dir).deployment()
    if deployment is not None and deployment.on == EXPORTED:
        raise InputError("this tree was exported: its orchestrator starts, stops and logs it")
    return backend(deployment.on if deployment else "local", state_dir)
