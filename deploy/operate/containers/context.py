"""The image's build context, made from the installed packages: there may be no checkout."""

import hashlib
import json
import os
import re
import shutil
import sys
from importlib import metadata
from pathlib import Path

from leafward.errors import InputError
from leafward.model import Scenario

WHEELS = "wheels"
APPLICATION = "application"
DEPENDENCIES = "pyproject.toml"
LOCK = "requirements.lock"
REQUIREMENTS = f"{APPLICATION}/requirements.txt"

_ROOT = Path(__file__).parents[3]
_PACKAGES = ("leafward", "agent", "controller", "deploy")
_PLACE = "# An application's requirements are installed here.\n"
_INSTALL = f"""\
COPY {APPLICATION} /opt/application/
RUN cd /opt/application && PIP_CONFIG_FILE=/opt/dependencies/pip.conf python -m pip install \\
    --quiet --find-links . -r /opt/dependencies/requirements.txt -r requirements.txt
"""


class Context:
    def __init__(self, scenario: Scenario, policy: str) -> None:
        # By default handlers run under the Python that they were written for.
        own = "python:{}.{}-slim".format(*sys.version_info)
        self.base_image = os.environ.get("LEAFWARD_BASE_IMAGE") or own
        self.wheels = _given_wheels()
        self.dependencies = [r for r in metadata.requires("leafward") or () if "extra ==" not in r]
        requirements = _requirements(scenario, policy)
        self.files = {
            "Dockerfile": _dockerfile(self.base_image, _INSTALL if requirements else ""),
            DEPENDENCIES: f"[project]\ndependencies = {json.dumps(self.dependencies)}\n".encode(),
            LOCK: _lock(),
            REQUIREMENTS: requirements,
            **_source(),
        }

    @property
    def tag(self) -> str:
        """It follows the content, so an image that has it needs no building."""
        digest = hashlib.sha256(repr([wheel.name for wheel in self.wheels]).encode())
        for name, content in sorted(self.files.items()):
            digest.update(f"{name} {len(content)} ".encode() + content)
        return f"leafward:{digest.hexdigest()[:12]}"

    def write(self, folder: Path) -> None:
        """Make a new folder that `docker build` takes with no argument."""
        (folder / WHEELS).mkdir(parents=True)
        for wheel in self.wheels:
            shutil.copyfile(wheel, folder / WHEELS / wheel.name)
        for name, content in self.files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content)


def _dockerfile(base_image: str, install: str) -> bytes:
    if not re.fullmatch(r"\w[\w./:@-]*", base_image):
        raise InputError(f"LEAFWARD_BASE_IMAGE is {base_image!r}, which is no name of an image")
    text = (_ROOT / "deploy/container/Dockerfile").read_text()
    text = text.replace(_PLACE, _PLACE + install)
    defaults = {"BASE_IMAGE": base_image, "WHEELS": WHEELS}
    return re.sub(r"(?m)^ARG (\w+)=.*$", lambda m: f"ARG {m[1]}={defaults[m[1]]}", text).encode()


def _given_wheels() -> list[Path]:
    folder = os.environ.get("LEAFWARD_WHEELS")
    wheels = sorted(Path(folder).glob("*.whl")) if folder else []
    if folder and not wheels:
        raise InputError(f"LEAFWARD_WHEELS is {folder!r}, which is no folder with wheels in it")
    return wheels


def _lock() -> bytes:
    """A checkout pins its dependencies, and its image gets the same versions."""
    return (_ROOT / LOCK).read_bytes() if (_ROOT / LOCK).is_file() else b""


def _requirements(scenario: Scenario, policy: str) -> bytes:
    path = Path(scenario.folder, "requirements.txt") if scenario.folder else None
    # A scenario with no code may just happen to lie in some other project's folder.
    has_code = ":" in policy or any(function.handler for function in scenario.functions)
    return path.read_bytes() if has_code and path and path.is_file() else b""


def _source() -> dict[str, bytes]:
    return {
        path.relative_to(_ROOT).as_posix(): path.read_bytes()
        for package in _PACKAGES
        for path in (_ROOT / package).rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    }
