"""What the benchmarks on real agents share: a tree, and wrk."""

import json
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import psutil
import uvloop
from page import Absent

from deploy.experiment.load.sender import Sender
from deploy.experiment.load.target import Target
from deploy.experiment.results import CallResult, PlannedCall
from deploy.operate.admin.client import Admin
from deploy.operate.backends.local import LocalBackend
from deploy.operate.record import Options
from deploy.operate.state.folder import StateFolder
from leafward.model import Fault, Scenario
from leafward.scenario import parse

_SCRIPT = """
local calls, n = {}, 0
function init(args)
  for key = 1, tonumber(args[1]) do
    local body = string.format('{"key": "k%d"}', key)
    local path = args[2] and string.format("%s/k%d", wrk.path, key)
    calls[key] = wrk.format("POST", path, {["Content-Type"] = "application/json"}, body)
  end
end
function request()
  n = n + 1
  return calls[n % #calls + 1]
end
function done(summary, latency)
  local e = summary.errors
  io.stderr:write(string.format("[%d, %d, %f, %f]", summary.requests - e.status,
    e.status + e.connect + e.read + e.write + e.timeout, summary.duration / 1e6,
    latency:percentile(50) / 1e3))
end
"""


@dataclass
class Burst:
    calls: int
    failures: int
    seconds: float
    median_ms: float

    @property
    def rate(self) -> float:
        return self.calls / self.seconds


@dataclass
class Running:
    scenario: Scenario
    admin: Admin
    processes: dict[str, psutil.Process]
    state_dir: Path

    def url(self, node: str, function: str) -> str:
        return f"{self.admin.urls[node]}/invoke/{function}"

    def send(self, calls: Sequence[PlannedCall]) -> list[CallResult]:
        """An open loop."""

        async def run() -> list[CallResult]:
            return await Sender(Target.open(self.state_dir), calls).run(time.perf_counter())

        return uvloop.run(run())

    def fault(self, action: Any, node: str) -> None:
        LocalBackend(self.state_dir).inject(Fault(0, action, node))
        if action == "restart":
            self.processes[node] = psutil.Process(
                StateFolder(self.state_dir).running().nodes[node].pid
            )

    def linked(self, child: str) -> bool:
        """To the root."""
        return bool(self.admin.state(self.admin.root)["links"][child]["up"])


@contextmanager
def tree(
    document: dict[str, Any], code: str, *, shaped: bool = False, policy: str = "av"
) -> Iterator[Running]:
    """`code` is app.py. Under `av` the document decides where calls run."""
    with TemporaryDirectory() as scratch:
        folder, state_dir = Path(scratch, "application"), Path(scratch, "state")
        folder.mkdir()
        (folder / "app.py").write_text(code)
        scenario, backend = (
            parse({"version": 1, **document}, folder=folder),
            LocalBackend(state_dir),
        )
        try:
            members = backend.up(scenario, Options(policy=policy, shaped=shaped)).nodes
            processes = {name: psutil.Process(member.pid) for name, member in members.items()}
            yield Running(scenario, Admin.open(state_dir), processes, state_dir)
        finally:
            backend.down(wipe=True)


def need_wrk() -> None:
    if shutil.which("wrk") is None:
        raise Absent("`wrk`")


def wrk(
    url: str, seconds: int, *, connections: int = 64, keys: int = 64, partitioned: bool = False
) -> Burst:
    """POST {"key": "k1"} to {"key": "kN"} in turn, each to its own partition if `partitioned`.

    Exits if a call fails.
    """
    with TemporaryDirectory() as scratch:
        script = Path(scratch, "calls.lua")
        script.write_text(_SCRIPT)
        options = ["-t1", f"-c{connections}", f"-d{seconds}s", "--timeout=30s", f"-s{script}"]
        arguments = [str(keys), *["partitioned"] * partitioned]
        done = subprocess.run(["wrk", *options, url, *arguments], capture_output=True, check=True)
    burst = Burst(*json.loads(done.stderr))
    if burst.failures:
        sys.exit(f"{burst.failures} calls to {url} failed")
    if not burst.calls:
        sys.exit(f"no call to {url} was answered")
    return burst


def cpu_s(processes: Iterable[psutil.Process]) -> float:
    """With their children's."""
    family = (each for one in processes for each in (one, *one.children(recursive=True)))
    return sum(sum(each.cpu_times()[:2]) for each in family)


def wait_for(condition: Callable[[], object], what: str, patience_s: float = 60) -> None:
    give_up = time.monotonic() + patience_s
    while not condition():
        if time.monotonic() > give_up:
            sys.exit(f"gave up waiting for {what}")
        time.sleep(0.05)
