"""What a tree is given to run: a scenario's collections and functions, with their code."""

import hashlib
import hmac
import os
from collections.abc import Mapping
from pathlib import Path

import msgspec
from msgspec.structs import replace

from leafward import files
from leafward.errors import InputError
from leafward.model import MB, Application, Scenario
from leafward.secrets import Vault, from_environment
from leafward.trial import check_code

__all__ = ["bundle", "check_code"]


def bundle(scenario: Scenario, policy: str = "av") -> Application:
    """Collect what every node needs. The same content gives the same digest on any machine.

    Secrets are read from the environment, and add a part to the digest that is new each time.
    """
    _check_runnable(scenario)
    folder = Path(scenario.folder or ".")
    paths = files.of_handlers(scenario, folder)
    if ":" in policy:
        paths = files.of_policy(policy, folder) | paths
    application = Application(
        digest="",
        collections=scenario.collections,
        functions=scenario.functions,
        files=files.read(paths, scenario.limits),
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
        for name, path in (sorted(files.walk(Path(scenario.folder or "."))) if has_code else ())
        if not files.fits(path, limits)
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
