"""What works in a script works in a handler, and a deploy leaves nothing of the old code."""

import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import psutil
import pytest

CODE = """
import asyncio, multiprocessing, os, signal, sqlite3, sys, time

DATABASE = sqlite3.connect(":memory:")
ANSWER = asyncio.run(asyncio.sleep(0, 42))
signal.signal(signal.SIGTERM, signal.SIG_DFL)

def square(number):
    return number * number

def pool(ctx, method):
    with multiprocessing.get_context(method).Pool(1) as workers:
        return workers.map(square, range(4))

def terminate(ctx, request):
    child = multiprocessing.get_context("fork").Process(target=time.sleep, args=[60])
    child.start()
    child.terminate()
    child.join()
    return child.exitcode

def leave_child(ctx, then_die):
    if (child := os.fork()) == 0:
        time.sleep(60)
        os._exit(0)
    return os._exit(7) if then_die else child

async def query(ctx, request):
    return DATABASE.execute("select ?", [ANSWER]).fetchone()[0]

async def talk(ctx, request):
    print("said at once")
    return "numpy" in sys.modules
"""
FUNCTIONS = ["pool", "terminate", "leave_child", "query", "talk"]
ISOLATED = [
    {"name": f"isolated-{name}", "handler": f"app.py:{name}", "isolation": "process"}
    for name in ("pool", "leave_child")
]


@pytest.fixture(scope="module")
def node(module_agents):
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("PYTHONUNBUFFERED", raising=False)
        return module_agents.root({"functions": FUNCTIONS}, CODE).spawn().ready()


@pytest.mark.parametrize(
    "method",
    ["fork", *(pytest.param(each, marks=pytest.mark.slow) for each in ("spawn", "forkserver"))],
)
def test_a_pool_works_and_the_node_serves_on(node, method):
    assert node.call("pool", method) == [0, 1, 4, 9]
    assert node.call("query") == 42


def test_a_forked_child_can_be_terminated_at_once(node):
    assert [node.call("terminate") for _ in range(3)] == [-signal.SIGTERM] * 3
    assert node.request("GET", "/readyz").status == 200


def test_a_print_reaches_the_log_and_numpy_stays_out(node):
    assert node.call("talk") is False
    assert "said at once" in node.log


@pytest.mark.slow
def test_an_isolated_handler_has_children_too(agents):
    node = agents.root({"functions": ISOLATED}, CODE).spawn().ready()
    for method in ("fork", "spawn", "forkserver"):
        assert node.call("isolated-pool", method) == [0, 1, 4, 9]
    assert "status 7" in node.invoke("isolated-leave_child", True).json()["detail"]


@pytest.mark.slow
def test_a_child_that_outlives_its_agent_holds_neither_port_nor_store_nor_link(agents):
    root = agents.root({"functions": FUNCTIONS}, CODE).spawn().ready()
    edge = agents.child(root).spawn().ready()
    child = psutil.Process(edge.call("leave_child"))
    try:
        edge.eventually(lambda: not child.net_connections())
        edge.stop(signal.SIGKILL)
        assert edge.spawn().ready().call("query") == 42
        assert edge.stop() == 0
    finally:
        with suppress(psutil.NoSuchProcess):
            child.kill()


VERSIONED = """
import asyncio, dataclasses, pathlib, typing, weakref

@dataclasses.dataclass
class Model:
    def predict(self): ...

MODEL: typing.Optional[Model] = Model()
weakref.finalize(MODEL, print, "freed {0}", flush=True)

async def version(ctx, gate):
    while gate and not pathlib.Path(gate).exists():
        await asyncio.sleep(0.01)
    return pathlib.Path(__file__).exists() and {0}
"""


def deploy(agents, node, code, functions=("version",)):
    application = agents.application({"functions": functions}, code)
    return node.admin("POST", "application", application)


def test_retired_code_is_freed_once_its_calls_have_ended(agents, tmp_path):
    def folders():
        return len([*(node.home / "data/code").iterdir()])

    node = agents.root({"functions": ["version"]}, VERSIONED.format(1)).spawn().ready()
    with ThreadPoolExecutor(1) as clients:
        old = clients.submit(node.call, "version", str(tmp_path / "gate"))
        node.eventually(lambda: node.state()["calls"]["run"])
        assert deploy(agents, node, VERSIONED.format(2)).status == 200
        assert (node.call("version"), folders()) == (2, 2)
        (tmp_path / "gate").touch()
    assert old.result() == 1
    node.eventually(lambda: "freed 1" in node.log and folders() == 1)
    assert deploy(agents, node, "", ["synthetic"]).status == 200
    node.eventually(lambda: "freed 2" in node.log and folders() == 0)


@pytest.mark.slow
def test_code_that_was_freed_can_be_deployed_again(agents):
    node = agents.root({"functions": ["version"]}, VERSIONED.format(1)).spawn().ready()
    for number in (2, 1, 2):
        assert deploy(agents, node, VERSIONED.format(number)).status == 200
        assert node.call("version") == number
        node.eventually(lambda old=3 - number: f"freed {old}" in node.log)


@pytest.mark.slow
def test_a_node_works_on_through_a_long_import_and_can_be_stopped_in_one(agents, tmp_path):
    gate = tmp_path / "gate"
    slow = f"import os, time\nwhile not os.path.exists({str(gate)!r}): time.sleep(0.01)\n" + CODE
    root = agents.root({"functions": FUNCTIONS}, slow).spawn().listening()
    edge = agents.child(root).spawn().listening()
    root.eventually(lambda: root.linked("edge") and edge.state()["application"])
    assert "is loading" in edge.request("GET", "/readyz").json()["detail"]
    assert edge.stop() == 0
    gate.touch()
    assert root.ready().call("query") == 42
    assert root.stop() == 0
