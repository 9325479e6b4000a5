"""Building the image, with wheels from this machine where a build reaches no package index."""

import hashlib
import os
import shutil
import sys
import tempfile
from pathlib import Path

import msgspec
from docker import DockerClient
from docker.errors import ImageNotFound

from deploy.operate.containers.context import APPLICATION, LOCK, REQUIREMENTS, WHEELS, Context
from deploy.operate.machine import engine
from leafward.errors import LeafwardError
from leafward.model import Scenario

_LOOK_AROUND = """
import json, platform, subprocess, sys
ask = [sys.executable, "-m", "pip", "index", "versions", "--retries=0", "--timeout=5", "msgspec"]
print(json.dumps({
    "has_index": subprocess.run(ask, capture_output=True).returncode == 0,
    "python": "%d.%d" % sys.version_info[:2],
    "machine": platform.machine(),
    "glibc": platform.libc_ver()[1],
}))
"""


class _Base(msgspec.Struct):
    has_index: bool
    python: str
    machine: str
    glibc: str


def ensure(context: Context, also_as: str | None = None) -> str:
    """The image's tag, once the engine has it."""
    with engine.connect() as client:
        if not _has(client, context.tag):
            _build(client, context)
        if also_as:
            client.images.get(context.tag).tag(also_as)
    return context.tag


def _has(client: DockerClient, image: str) -> bool:
    try:
        client.images.get(image)
    except ImageNotFound:
        return False
    return True


def _build(client: DockerClient, context: Context) -> None:
    _pull(client, context.base_image)
    with tempfile.TemporaryDirectory(prefix="leafward-image-") as temporary:
        context.write(Path(temporary))
        if not context.wheels and not (base := _inspect(client, context.base_image)).has_index:
            _add_wheels(context, Path(temporary), _target(base))
        _say(f"Building the image {context.tag}; the first time takes a minute or two")
        command = ["docker", "build", "--force-rm", "--tag", context.tag, temporary]
        engine.run(command, "the image could not be built")


def save_wheels(folder: Path) -> None:
    """Those that the base image needs, for a build that is given them by LEAFWARD_WHEELS."""
    context = Context(Scenario(nodes=()), "")
    with engine.connect() as client, tempfile.TemporaryDirectory() as temporary:
        _pull(client, context.base_image)
        context.write(Path(temporary))
        _add_wheels(context, Path(temporary), _target(_inspect(client, context.base_image)))
        shutil.copytree(Path(temporary, WHEELS), folder, dirs_exist_ok=True)


def _pull(client: DockerClient, image: str) -> None:
    if not _has(client, image):
        _say(f"Pulling {image}")
        advice = "LEAFWARD_BASE_IMAGE names another base, such as one that is already here"
        engine.run(["docker", "pull", image], f"the pull failed ({advice})")


def _inspect(client: DockerClient, image: str) -> _Base:
    output = engine.run_once(client, image, ["python", "-c", _LOOK_AROUND])
    return msgspec.json.decode(output.splitlines()[-1], type=_Base)


def _target(base: _Base) -> list[str]:
    """pip's flags for wheels that fit the image, whatever this machine is."""
    if not base.glibc:
        raise LeafwardError("the base image has no glibc: use one that is built on Debian")
    minors = range(int(base.glibc.split(".")[1]), 4, -1)
    platforms = [*(f"manylinux_2_{minor}" for minor in minors), "manylinux2014"]
    flags = ["--only-binary=:all:", f"--python-version={base.python}", "--implementation=cp"]
    return flags + [f"--platform={platform}_{base.machine}" for platform in platforms]


def _add_wheels(context: Context, folder: Path, target: list[str]) -> None:
    """Leafward's and the application's are apart, so that each has a layer of its own."""
    own = [*target, *context.dependencies, "--constraint", LOCK]
    shutil.copytree(_download(own, folder, LOCK), folder / WHEELS, dirs_exist_ok=True)
    if context.files[REQUIREMENTS]:
        wheels = _download([*target, "--requirement", REQUIREMENTS], folder, REQUIREMENTS)
        shutil.copytree(wheels, folder / APPLICATION, dirs_exist_ok=True)


def _download(arguments: list[str], folder: Path, listing: str) -> Path:
    """A folder of wheels, kept for the next build with these arguments and this `listing`."""
    key = hashlib.sha256(repr(arguments).encode() + (folder / listing).read_bytes()).hexdigest()
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "leafward", "wheels")
    kept = cache / key[:16]
    if not kept.is_dir():
        _say("Downloading the image's wheels with this machine's pip")
        cache.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=cache) as temporary:
            partial = Path(temporary, "wheels")
            partial.mkdir()
            pip = [sys.executable, "-m", "pip", "download", "--quiet", "--dest", str(partial)]
            failure = "pip could not download the image's wheels (LEAFWARD_WHEELS takes a folder)"
            engine.run([*pip, *arguments], failure, cwd=folder)
            if not kept.is_dir():
                partial.rename(kept)
    return kept


def _say(progress: str) -> None:
    print(progress, file=sys.stderr)


if __name__ == "__main__":
    save_wheels(Path(sys.argv[1]))
