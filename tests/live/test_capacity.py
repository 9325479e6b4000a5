"""Real workers that fill up, with no `cores` and no `exec_ms` declared."""

import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from agent.runner.processes import most_workers
from tests.live.scenarios import nodes

SLEEP_S = 0.5
CODE = f"import time\n\ndef work(ctx, request):\n    time.sleep({SLEEP_S})\n"
SCENARIO = {
    "nodes": nodes({"fog": "cloud", "edge": "fog"}),
    "functions": [
        {"name": "work", "handler": "app.py:work", "isolation": "process", "timeout_s": 10}
    ],
}


@pytest.mark.slow
def test_an_edge_offered_three_times_what_its_workers_run_passes_calls_up(trees):
    tree, per_s = trees(SCENARIO, {"app.py": CODE}), 3 * most_workers() / SLEEP_S
    with ThreadPoolExecutor(round(10 * per_s)) as clients:
        calls = []
        for _ in range(round(10 * per_s)):
            calls.append(clients.submit(tree.invoke, "edge", "work"))
            time.sleep(1 / per_s)
    replies = [call.result() for call in calls]
    assert [reply.body for reply in replies if reply.status != 200] == []
    assert {reply.headers["Leafward-Node"] for reply in replies} == {"edge", "fog", "cloud"}
