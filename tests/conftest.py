"""Real trees on the local back end, for any test.

def test_a_booking(trees):
    tree = trees("examples/travel")
    assert tree.call("edge-1-1", "book", {"flight": "AZ204"})["left"] == 179
"""

import json
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

from deploy.experiment.sim.cluster import Cluster
from deploy.operate.admin.client import Admin, NoAnswerError, RefusedError
from deploy.operate.backends.local import LocalBackend
from deploy.operate.record import Options
from deploy.operate.state.folder import StateFolder
from leafward.model import Fault
from leafward.scenario import load
from leafward.values import unpack

REPOSITORY = Path(__file__).parent.parent
PATIENCE_S = 30


def eventually(condition, timeout_s=PATIENCE_S):
    """Poll until `condition` gives something true, and return that. Nodes may be away."""
    deadline = time.monotonic() + timeout_s
    while True:
        try:
            last = condition()
        except (NoAnswerError, RefusedError) as error:
            last = error
        else:
            if last:
                return last
        assert time.monotonic() < deadline, f"still not so after {timeout_s} s: {last!r}"
        time.sleep(0.05)


class LiveTree:
    """A scenario, a state folder, and the agents that run from them."""

    eventually = staticmethod(eventually)

    def __init__(self, home, scenario, files):
        self.home = home
        self.state_dir = home / "state"
        self.backend = LocalBackend(self.state_dir)
        self.folder = home / "application"
        self.folder.mkdir(parents=True)
        if isinstance(scenario, dict):
            self.write(scenario, files)
        else:
            self.folder = REPOSITORY / scenario

    def write(self, document=None, files=None):
        """Replace the scenario, or some of the files beside it."""
        texts = {"scenario.json": json.dumps({"version": 1, **document})} if document else {}
        for name, text in (texts | (files or {})).items():
            (self.folder / name).write_text(text, encoding="utf-8")

    def up(self, **options):
        return self.backend.up(load(self.folder), Options(**options))

    def down(self, *, wipe=False):
        self.backend.down(wipe=wipe)

    def fault(self, action, node, **figures):
        self.backend.inject(Fault(0, action, node, **figures))

    @property
    def deployment(self):
        return StateFolder(self.state_dir).deployment()

    @property
    def admin(self):
        return Admin.open(self.state_dir)

    def command(self, *arguments):
        """The command line for `leafward ARGUMENTS` on this tree."""
        state = ["--state", str(self.state_dir)]
        return [sys.executable, "-m", "deploy", *map(str, arguments), *state]

    def cli(self, *arguments, status=0, **run):
        """Run `leafward`, and check its exit status and that it shows no traceback."""
        command = self.command(*arguments)
        done = subprocess.run(command, capture_output=True, encoding="utf-8", check=False, **run)
        assert "Traceback" not in done.stderr, done.stderr
        assert done.returncode == status, done.stderr
        return done

    def invoke(self, node, function, payload=None, headers=None, *, partition=None):
        """The reply, whatever its status."""
        body = json.dumps(payload).encode()
        return self.admin.invoke(node, function, body, headers, partition=partition)

    def call(self, node, function, payload=None, headers=None, *, partition=None):
        """What the handler returned. The call must succeed."""
        reply = self.invoke(node, function, payload, headers, partition=partition)
        assert reply.status == 200, reply.body
        return reply.json()

    def values(self, node, collection):
        return {key: unpack(value) for key, value in self.admin.contents(node, collection).items()}

    def replicas(self, collection):
        """By node, as far as the root can reach."""
        reports = self.admin.survey().items()
        return {n: r["replicas"][collection] for n, r in reports if collection in r["replicas"]}

    def leader(self, collection):
        return next((n for n, held in self.replicas(collection).items() if held["leader"]), None)

    def agree(self, collection, expected):
        """Wait until every replica that the root can reach has these values."""
        eventually(
            lambda: all(self.values(n, collection) == expected for n in self.replicas(collection))
        )

    def whole(self):
        """Wait until the root reaches every node."""
        eventually(lambda: self.admin.survey().keys() >= self.admin.urls.keys())

    @contextmanager
    def load(self, function, nodes, payload=None, pause_s=0.01):
        """A client at each node calls again and again. Yields the growing list of (node, reply)."""
        replies, stop, admin = [], threading.Event(), self.admin
        body = json.dumps(payload).encode()

        def client(node):
            while not stop.wait(pause_s):
                try:
                    replies.append((node, admin.invoke(node, function, body)))
                except NoAnswerError:
                    replies.append((node, None))

        clients = [threading.Thread(target=client, args=[node]) for node in nodes]
        for thread in clients:
            thread.start()
        try:
            yield replies
        finally:
            stop.set()
            for thread in clients:
                thread.join()

    def print_logs(self):
        for log in sorted(self.state_dir.glob("**/*.log")):
            lines = log.read_text(errors="replace").splitlines()[-30:]
            print(f"--- {log.parent.name}", *lines, sep="\n")


def _trees(tmp_path_factory):
    made = []

    def make(scenario, files=None, *, up=True, **options):
        """`scenario` is a document, with `files` beside it, or a path in the repository."""
        made.append(LiveTree(tmp_path_factory.mktemp("tree"), scenario, files))
        if up:
            made[-1].up(**options)
        return made[-1]

    yield make
    for tree in made:
        tree.print_logs()  # pytest shows them only if the test failed.
        tree.down(wipe=True)


@pytest.fixture(autouse=True)
def _invariants(monkeypatch):
    monkeypatch.setattr(Cluster, "checks_invariants", True)


@pytest.fixture
def trees(tmp_path_factory):
    """Makes `LiveTree`s, which go down after the test. Keywords are the back end's `Options`."""
    yield from _trees(tmp_path_factory)


@pytest.fixture(scope="module")
def module_trees(tmp_path_factory):
    """As `trees`, for a tree that the tests of one module share."""
    yield from _trees(tmp_path_factory)
