"""What a tree is given to run: a scenario's collections and functions, with their code."""

import hashlib
import hmac
import os
from collections.abc import Iterator, Mapping
from pathlib import Path

import msgspec
from msgspec.structs import replace

from leafward.errors import InputError
from leafward.model import MB, Application, Scenario
from leafward.scenario.mistakes import listed, suggest
from leafward.secrets import Vault, from_environment
from leafward.settings import Limits
from leafward.trial import check_code

__all__ = ["bundle", "check_code"]

_FOREIGN_FOLDERS = {"__pycache__", "node_modules", "site-packages", "results", "build", "dist"}
_FOREIGN_MARKS = {"pyvenv.cfg", "conda-meta", "CACHEDIR.TAG", ".leafward-state", ".leafward-export"}
"""A folder that has one of these is an environment, a cache, a tree's state or an export."""
_RESULTS = {"requests.csv", "summary.json", "report.html"}
_NOT_DATA = (".pyc", ".log", ".pem", ".key", ".pid", ".swp", "~")


def bundle(scenario: Scenario, policy: str = "av") -> Application:
    """Collect what every node needs. The same content gives the same digest on any machine.

    Secrets are read from the environment, and add a part to the digest that is new each time.
    """
    _check_runnable(scenario)
    folder = Path(scenario.folder or ".")
    files = _handler_files(scenario, folder)
    if ":" in policy:
        files = _policy_files(policy, folder) | files
    application = Application(
        digest="",
        collections=scenario.collections,
        functions=scenario.functions,
        files=_read(files, scenario.limits),
        policy=policy,
        alpha=scenario.alpha,
        tuning=scenario.tuning,
        limits=scenario.limits,
        secrets=Vault(dict.fromkeys(sorted(scenario.secrets), "")),
    )
    content = msgspec.msgpack.encode(application, order="deterministic")
    application = replace(application, digest=hashlib.sha256(content).hexdigest()[:32])
    return with_secrets(application, from_environment(scenario.secrets))


def left_behind(scenario: Scenario) -> list[str]:
    """A warning for each file that would travel with the handlers, but for its size."""
    limits, has_code = scenario.limits, any(function.handler for function in scenario.functions)
    return [
        f"{name} stays behind: at {path.stat().st_size / MB:.3g} MB it is over limits.file_mb "
        f"({limits.file_mb:g})"
        for name, path in (sorted(_walk(Path(scenario.folder or "."))) if has_code else ())
        if not _fits(path, limits)
    ]


def with_secrets(application: Application, values: Mapping[str, str]) -> Application:
    """`values` has at least the secrets that the application names."""
    if not application.secrets.values:
        return application
    vault = Vault({name: values[name] for name in application.secrets.values}, os.urandom(32))
    stamp = hmac.new(vault.salt, msgspec.msgpack.encode(vault.values), "sha256").hexdigest()
    return replace(application, digest=f"{code_of(application.digest)}-{stamp[:16]}", secrets=vault)


def without_secrets(application: Application) -> Application:
    """It keeps their names."""
    names = Vault(dict.fromkeys(application.secrets.values, ""))
    return replace(application, digest=code_of(application.digest), secrets=names)


def code_of(digest: str) -> str:
    """The part of a digest that stands for all but the secrets' values."""
    return digest.partition("-")[0]


def as_before(application: Application, file: Path) -> Application:
    """The one in `file` if nothing has changed since, so that nothing is deployed or restarted."""
    try:
        earlier = msgspec.msgpack.decode(file.read_bytes(), type=Application)
    except (OSError, msgspec.DecodeError):
        return application
    is_same = without_secrets(earlier) == without_secrets(application)
    return (
        earlier if is_same and earlier.secrets.values == application.secrets.values else application
    )


def _check_runnable(scenario: Scenario) -> None:
    if not scenario.cloud_copy:
        raise InputError(
            "cloud_copy: false is for `leafward plan` only, since the root of a running tree holds "
            "every collection. Delete that line from the scenario."
        )
    for collection in scenario.collections:
        if collection.size_mb > scenario.limits.collection_mb:
            raise InputError(
                f"collection {collection.name!r} has size_mb: {collection.size_mb:g}, over the "
                f"limit of {scenario.limits.collection_mb:g}. Raise limits.collection_mb."
            )


def _handler_files(scenario: Scenario, folder: Path) -> dict[str, Path]:
    named = {f.handler.rpartition(":")[0]: f.name for f in scenario.functions if f.handler}
    files = dict(_walk(folder)) if named else {}
    for file, function in named.items():
        if not (folder / file).is_file():
            modules = [name for name in files if name.endswith(".py")]
            mend = suggest(file, modules) if modules else "Put it beside the scenario."
            raise InputError(
                f"function {function!r}: its handler's file {folder / file} does not exist. {mend}"
            )
        files[file] = folder / file
    return files


def _policy_files(policy: str, folder: Path) -> dict[str, Path]:
    """Nothing for a module that is installed: nodes import that by themselves."""
    module = policy.rpartition(":")[0]
    stem = module.removesuffix(".py") if module.endswith(".py") else module.replace(".", "/")
    for home in (folder, Path.cwd()):
        for file in (f"{stem}.py", f"{stem}/__init__.py"):
            if (home / file).is_file():
                return dict(_walk(home, data=home == folder)) | {file: home / file}
    return {}


def _walk(folder: Path, *, data: bool = True) -> Iterator[tuple[str, Path]]:
    """The modules under `folder`, and with `data` its other files, each with its relative path."""
    seen: set[Path] = set()
    for current, folders, names in os.walk(folder, followlinks=True):
        here = Path(current)
        is_foreign = _FOREIGN_MARKS & {*folders, *names} or set(names) >= _RESULTS
        if here != folder and (is_foreign or here.resolve() in seen):
            folders.clear()
            continue
        seen.add(here.resolve())
        folders[:] = sorted(n for n in folders if n[0] != "." and n not in _FOREIGN_FOLDERS)
        for path in (here / name for name in names if name[0] != "."):
            if path.is_file() and (path.suffix == ".py" or (data and _is_data(path))):
                yield path.relative_to(folder).as_posix(), path


def _is_data(path: Path) -> bool:
    # Without the scenario, a change to its clients or comments is not a new application.
    if path.name in _RESULTS or path.stem == "scenario" or path.name.endswith(_NOT_DATA):
        return False
    return os.access(path, os.R_OK)


def _fits(path: Path, limits: Limits) -> bool:
    return path.suffix == ".py" or path.stat().st_size <= limits.file_mb * MB


def _read(files: dict[str, Path], limits: Limits) -> dict[str, bytes]:
    sizes = {name: path.stat().st_size for name, path in files.items() if _fits(path, limits)}
    if sum(sizes.values()) > limits.code_mb * MB:
        raise InputError(
            f"the application's files come to {sum(sizes.values()) / MB:.1f} MB, and "
            f"limits.code_mb is {limits.code_mb:g}. The largest are "
            f"{listed(sorted(sizes, key=lambda n: -sizes[n]), 3)}. Give the scenario and its code "
            "a folder of their own, or raise the limit."
        )
    return {name: files[name].read_bytes() for name in sorted(sizes)}
