"""What speed.py and limits.py share: a real tree, and wrk."""

import json
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import psutil
from page import Absent

from deploy.operate.admin.client import Admin
from deploy.operate.backends.local import LocalBackend
from deploy.operate.record import Options
from leafward.model import Scenario
from leafward.scenario import parse

_SCRIPT = """
local calls, n = {}, 0
function init(args)
  for key = 1, tonumber(args[1]) do
    local body = string.format('{"key": "k%d"}', key)
    calls[key] = wrk.format("POST", nil, {["Content-Type"] = "application/json"}, body)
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


@contextmanager
def tree(document: dict[str, Any], code: str, *, shaped: bool = False) -> Iterator[Running]:
    """`code` is app.py. The policy is `av`, so that the document decides where calls run."""
    with TemporaryDirectory() as scratch:
        folder, state_dir = Path(scratch, "application"), Path(scratch, "state")
        folder.mkdir()
        (folder / "app.py").write_text(code)
        scenario, backend = (
            parse({"version": 1, **document}, folder=folder),
            LocalBackend(state_dir),
        )
        try:
            members = backend.up(scenario, Options(policy="av", shaped=shaped)).nodes
            processes = {name: psutil.Process(member.pid) for name, member in members.items()}
            yield Running(scenario, Admin.open(state_dir), processes, state_dir)
        finally:
            backend.down(wipe=True)


def need_wrk() -> None:
    if shutil.which("wrk") is None:
        raise Absent("`wrk`")


def wrk(url: str, seconds: int, *, connections: int = 64, keys: int = 64) -> Burst:
    """POST {"key": "k1"} to {"key": "kN"} in turn. Exits if a call fails."""
    with TemporaryDirectory() as scratch:
        script = Path(scratch, "calls.lua")
        script.write_text(_SCRIPT)
        options = ["-t1", f"-c{connections}", f"-d{seconds}s", "--timeout=30s", f"-s{script}"]
        done = subprocess.run(["wrk", *options, url, str(keys)], capture_output=True, check=True)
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
