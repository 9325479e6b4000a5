import asyncio
import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import psutil
import pytest

from agent.runner.runner import cannot_suspend
from agent.runner.threads import MOST_THREADS

CODE = """
import asyncio, ctypes, os, pathlib, sys, threading, time

def act(ctx, request):
    ctx["notes"]["last"] = what = request["do"]
    if what == "raise":
        raise ValueError("a secret")
    if what == "exit":
        sys.exit(3)
    if what == "interrupt":
        raise KeyboardInterrupt
    if what == "cancel":
        raise asyncio.CancelledError
    if what == "stop":
        raise StopIteration
    if what == "object":
        return object()
    if what == "die":
        os._exit(7)
    if what == "crash":
        ctypes.string_at(0)
    if what in ("spin", "wait"):
        pathlib.Path(request["folder"], str(os.getpid())).touch()
    while what == "spin":
        pass
    while what == "wait" and not pathlib.Path(request["folder"], "gate").exists():
        time.sleep(0.01)
    print("printed")
    return {"pid": os.getpid(), "thread": threading.current_thread().name, "keys": [*ctx["notes"]],
            "first": ctx["notes"]["first"], "version": VERSION}

async def inline(ctx, request):
    return act(ctx, request)

async def task(ctx, request):
    async with asyncio.timeout(60):
        await asyncio.sleep(60 if request["do"] == "spin" else 0)
    return act(ctx, request)

def wrapped(ctx, request):
    return task(ctx, request)

async def stray(ctx, request):
    async def leave():
        sys.exit(1)
    await asyncio.wait([asyncio.create_task(leave())])

def block(ctx, request):
    time.sleep(600)

VERSION = 1
"""
PLACES = {
    "inline": {},
    "task": {},
    "wrapped": {},
    "thread": {"handler": "app.py:act"},
    "process": {"handler": "app.py:act", "isolation": "process"},
    "async-process": {"handler": "app.py:task", "isolation": "process"},
}
BRIEF = {
    f"brief-{name}": {"handler": "app.py:task", **PLACES[name], "timeout_s": 0.4}
    for name in ("task", "thread", "process")
}
APPLICATION = {
    "collections": [{"name": "notes", "initial": {"first": 1}}],
    "functions": [
        *({"name": name, "writes": ["notes"], **how} for name, how in (PLACES | BRIEF).items()),
        "stray",
        "block",
    ],
}
WORK = {"do": "work"}


@pytest.fixture(scope="module")
def node(module_agents):
    return module_agents.root(APPLICATION, CODE).spawn().ready()


def last_note(node):
    return node.admin("GET", "collections/notes").body


def has_ended(pid):
    with suppress(psutil.NoSuchProcess):
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    return True


@pytest.mark.parametrize("place", PLACES)
def test_a_handler_runs_where_it_belongs(node, place):
    reply = node.call(place, WORK)
    assert (reply["first"], reply["keys"]) == (1, ["first", "last"])
    assert (reply["pid"] != node.process.pid) == place.endswith("process")
    assert (reply["thread"] != "MainThread") == (place == "thread")


@pytest.mark.parametrize("do", ["raise", "exit", "interrupt", "cancel", "stop", "object"])
@pytest.mark.parametrize("place", PLACES)
def test_a_failing_handler_gives_500_and_changes_nothing(node, place, do):
    before, logged = last_note(node), len(node.log)
    reply = node.invoke(place, {"do": do})
    assert reply.problem() == (500, "handler-failed")
    assert b"secret" not in reply.body
    assert "Traceback" in node.log[logged:]
    assert last_note(node) == before


def test_a_task_that_a_handler_starts_cannot_end_the_agent(node):
    assert node.call("stray") is None


@pytest.mark.parametrize(("do", "words"), [("die", "status 7"), ("crash", "signal 11")])
def test_a_worker_that_dies_is_replaced(node, do, words):
    reply = node.invoke("process", {"do": do})
    assert reply.problem() == (500, "handler-failed")
    assert words in reply.json()["detail"]
    assert node.call("process", WORK)


@pytest.mark.parametrize("function", BRIEF)
def test_a_handler_is_stopped_at_its_deadline(node, function, tmp_path):
    process = psutil.Process(node.process.pid)
    threads, spin = process.num_threads(), {"do": "spin", "folder": str(tmp_path)}
    assert node.invoke(function, spin).problem() == (504, "deadline-passed")
    if function == "brief-process":
        # The first call may have spent its time waiting for the worker to start.
        node.eventually(lambda: [*tmp_path.iterdir()] or not node.invoke(function, spin))
        node.eventually(lambda: all(has_ended(int(file.name)) for file in tmp_path.iterdir()))
    elif function == "brief-thread":
        node.eventually(lambda: process.num_threads() <= threads)
    assert b"spin" not in last_note(node)


def test_workers_run_side_by_side(node, tmp_path):
    wait = {"do": "wait", "folder": str(tmp_path)}
    with ThreadPoolExecutor(2) as clients:
        calls = [clients.submit(node.call, "process", wait) for _ in range(2)]
        node.eventually(lambda: len([*tmp_path.iterdir()]) == 2)
        (tmp_path / "gate").touch()
    assert len({call.result()["pid"] for call in calls}) == 2


def test_stuck_threads_neither_starve_other_functions_nor_hold_up_the_exit(agents):
    node, stuck = agents.root(APPLICATION, CODE).spawn().ready(), MOST_THREADS + 2
    with ThreadPoolExecutor(stuck) as clients:
        calls = [clients.submit(node.invoke, "block") for _ in range(stuck)]
        node.eventually(lambda: node.state()["calls"]["in_flight"] == stuck)
        assert node.call("thread", WORK)
        assert node.stop() == 0
    outcomes = {(call.result().status, call.result().json()["outcome"]) for call in calls}
    assert outcomes == {(503, "unknown")}


def test_a_busy_worker_dies_with_its_agent(agents, tmp_path):
    node = agents.root(APPLICATION, CODE).spawn().ready()
    with ThreadPoolExecutor(1) as clients:
        clients.submit(node.invoke, "process", {"do": "spin", "folder": str(tmp_path)})
        (worker,) = node.eventually(lambda: [*tmp_path.iterdir()])
        node.stop(signal.SIGKILL)
    node.eventually(lambda: has_ended(int(worker.name)))


def test_calls_in_flight_finish_on_the_old_code(agents, tmp_path):
    node = agents.root(APPLICATION, CODE).spawn().ready()
    wait, places = {"do": "wait", "folder": str(tmp_path)}, ("thread", "process")
    with ThreadPoolExecutor(2) as clients:
        old = [clients.submit(node.call, place, wait) for place in places]
        node.eventually(lambda: len([*tmp_path.iterdir()]) == 2)
        second = agents.application(APPLICATION, CODE + "VERSION = 2")
        assert node.admin("POST", "application", second).status == 200
        assert [node.call(place, WORK)["version"] for place in places] == [2, 2]
        (tmp_path / "gate").touch()
    assert [call.result()["version"] for call in old] == [1, 1]
    node.eventually(lambda: has_ended(old[1].result()["pid"]))


@pytest.mark.parametrize("place", ["thread", "process"])
@pytest.mark.slow
def test_code_that_does_not_import_at_a_node_leaves_the_old_serving(agents, tmp_path, place):
    application = APPLICATION | {"functions": [{"name": "f", "writes": ["notes"], **PLACES[place]}]}
    root = agents.root(application, CODE).spawn().ready()
    edge = agents.child(root).spawn(cwd=tmp_path).ready()
    assert edge.call("f", WORK)["version"] == 1
    refused = root.admin("POST", "application", agents.application(application, "import absent"))
    assert refused.problem() == (400, "bad-request")
    picky = CODE + f"VERSION = 2\nassert os.getcwd() != {str(tmp_path)!r}, 'not here'"
    assert root.admin("POST", "application", agents.application(application, picky)).status == 200
    edge.eventually(lambda: edge.state()["application"] == root.state()["application"])
    assert [node.call("f", WORK)["version"] for node in (root, edge)] == [2, 1]
    assert "not here" in edge.state()["code"]["error"]
    assert root.state()["code"]["error"] is None

    def problems():
        reports = root.admin("GET", "survey/state").json()
        return [reports.get(node.name, {}).get("problem") for node in (root, edge)]

    assert problems()[0] is None
    assert "not here" in problems()[1]
    assert root.admin("POST", "application", agents.application(application, CODE)).status == 200
    edge.eventually(lambda: problems() == [None, None])


@pytest.mark.slow
def test_code_that_does_not_import_is_still_a_problem_after_a_rebuild(agents, tmp_path):
    application = APPLICATION | {
        "functions": [{"name": "f", "writes": ["notes"], **PLACES["thread"]}]
    }
    root = agents.root(application, CODE + f"assert os.getcwd() != {str(tmp_path)!r}, 'not here'")
    edge = agents.child(root.spawn().ready()).spawn(cwd=tmp_path).listening()
    edge.eventually(lambda: edge.state()["problem"])
    assert root.admin("POST", "recover?from=disk").status == 200
    edge.eventually(lambda: edge.state()["generation"] == 1 and edge.linked("cloud"))
    assert "not here" in edge.state()["problem"]


def test_only_a_coroutine_with_no_way_to_suspend_runs_inline():
    async def plain(ctx, request):
        return sum(n for n in request)

    async def awaits(ctx, request):
        await asyncio.sleep(0)

    async def enters(ctx, request):
        async with request:
            pass

    async def gathers(ctx, request):
        return [item async for item in request]

    assert cannot_suspend(plain)
    assert not any(map(cannot_suspend, [awaits, enters, gathers, lambda ctx, request: None, len]))
