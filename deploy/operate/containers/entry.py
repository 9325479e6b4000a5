"""The image's entry point: do what needs root, give root up, and become the command."""

import gc
import os
import sys
from itertools import groupby
from pathlib import Path
from urllib.parse import urlsplit

import msgspec
from msgspec.structs import replace

from agent.config import AgentConfig
from deploy.operate.containers import links
from deploy.operate.containers.spec import AGENT_CONFIG, PRIVATE, USER_ID, VARIABLE, Spec, whole
from deploy.operate.machine import netem


def main(command: list[str]) -> None:
    """With no command, it becomes the agent."""
    try:
        spec = msgspec.json.decode(os.environ.pop(VARIABLE, "{}"), type=Spec)
        for name, parts in groupby(spec.files, whole):
            content = b"".join(Path(spec.files[part]).read_bytes() for part in parts)
            _hand_over(Path(PRIVATE, name), content)
        if spec.agent:
            _prepare_agent(spec.agent, spec.links)
        _drop_root()
        os.environ["HOME"] = "/tmp"
        if command:
            os.execvp(command[0], command)
    except msgspec.DecodeError as error:
        sys.exit(f"error: {VARIABLE} is not for this version of Leafward: {error}")
    except (OSError, netem.TcError) as error:
        sys.exit(f"error: the container cannot start: {error}")
    # In this process: a second interpreter would import much of this again, in every container.
    gc.disable()  # Imports make no garbage, only many objects to look through.
    from agent.__main__ import main as run_agent

    gc.freeze()
    gc.enable()
    run_agent([str(AGENT_CONFIG)])


def _prepare_agent(config: AgentConfig, shapes: dict[str, netem.Shape]) -> None:
    if config.shaping == "netem":
        if obstacle := netem.obstacle():
            print(f"no netem here ({obstacle}): links are shaped in userspace", file=sys.stderr)
            config = replace(config, shaping="userspace")
        else:
            links.shape(shapes)
    _hand_over(Path(AGENT_CONFIG), msgspec.json.encode(_with_faults(config)))
    _give(Path(config.data_dir))


def _with_faults(config: AgentConfig) -> AgentConfig:
    faults = links.faults()
    if link := faults.shapes.get(urlsplit(config.parent_url or "").hostname or ""):
        config = replace(config, latency_ms=link.latency_ms, bandwidth_mbps=link.bandwidth_mbps)
    return replace(config, cut=faults.cut)


def _hand_over(path: Path, content: bytes) -> None:
    """Write a file that only the unprivileged user can read."""
    path.parent.mkdir(exist_ok=True)
    # A restarted container still has the last one.
    path.unlink(missing_ok=True)
    with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
        file.write(content)
    _give(path)


def _give(path: Path) -> None:
    if os.getuid() == 0:
        os.chown(path, USER_ID, USER_ID, follow_symlinks=False)


def _drop_root() -> None:
    if os.getuid() == 0:
        os.setgroups([])
        os.setgid(USER_ID)
        os.setuid(USER_ID)
