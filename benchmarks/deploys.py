"""Whether a node's memory stays level while a large module is deployed again and again."""

import time
from pathlib import Path

import rig
from page import Figures
from table import table

from deploy.operate.admin.readiness import wait_deployed
from leafward.application import bundle
from leafward.model import MB

MODULE_MB = 20
DOCUMENT = {
    "nodes": [{"name": "cloud"}, {"name": "edge", "parent": "cloud"}],
    "functions": [{"name": "version", "handler": "app.py:version"}],
}
CODE = """
MODEL = b"x" * {size}

async def version(ctx, request):
    return {number}
"""


def deploys(tiny: bool) -> Figures:
    count, rows = 3 if tiny else 30, []
    with rig.tree(DOCUMENT, _code(0)) as tree:
        for number in range(count + 1):
            took_s = _deploy(tree, number) if number else None
            if number in (0, 1, count // 3, 2 * count // 3, count):
                memory = (f"{each.memory_info().rss / MB:.0f}" for each in tree.processes.values())
                rows.append((number, *memory, "" if took_s is None else f"{took_s:.1f}"))
    return Figures(
        f"Each version of the code holds {MODULE_MB} MB from its import on. Memory is the resident "
        "size once the new version has answered a call and the old one has been freed.",
        table(["deploys", "root, MB", "edge, MB", "that deploy, s"], rows),
    )


def _code(number: int) -> str:
    return CODE.format(size=MODULE_MB * MB, number=number)


def _deploy(tree: rig.Running, number: int) -> float:
    """Returns the time until every node served it."""
    Path(str(tree.scenario.folder), "app.py").write_text(_code(number))
    application, began = bundle(tree.scenario), time.perf_counter()
    tree.admin.deploy(application)
    wait_deployed(tree.admin, application, timeout_s=120)
    took_s = time.perf_counter() - began
    for node in tree.processes:
        if (served := tree.admin.invoke(node, "version").json()) != number:
            raise SystemExit(f"after deploy {number}, {node} answers with {served}")
        code = tree.state_dir / "nodes" / node / "data/code"
        rig.wait_for(lambda code=code: len([*code.iterdir()]) == 1, f"{node} to free its old code")
    time.sleep(0.5)  # The folder goes first, and the memory a moment later.
    return took_s
