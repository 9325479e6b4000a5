"""The command that starts a new application."""

import os
import shlex
from pathlib import Path
from typing import Annotated

import typer

from leafward.errors import InputError

commands = typer.Typer()

_SCENARIO = """\
version: 1

# latency_ms is one way, to the parent.
nodes:
  - {name: cloud}
  - {name: fog, parent: cloud, latency_ms: 30}
  - {name: edge-1, parent: fog, latency_ms: 10}
  - {name: edge-2, parent: fog, latency_ms: 10}

collections:
  - {name: stock, consistency: strong, initial: {tea: 1000, cake: 3}}
  - {name: sales, consistency: eventual}

# After a change here or in the code, `leafward deploy` sends it to the running tree.
functions:
  - {name: order, handler: "shop.py:order", writes: [stock, sales]}
  - {name: menu, handler: "shop.py:menu", reads: [stock]}

# The calls that `leafward load` makes. Rates are in calls a second.
clients:
  - {function: order, node: edge-1, rate: 2, payload: {item: tea}}
  - {function: menu, node: edge-2, rate: 5}

# Short, so that replicas move while you watch.
tuning: {epoch_s: 4}
"""

_HANDLERS = '''\
"""A shop. Its stock is strong, so nothing is sold twice. Its count of sales may lag."""

from leafward import Context, Reject


async def order(ctx: Context, request: dict) -> dict:
    stock = ctx["stock"]
    item = request.get("item") if isinstance(request, dict) else None
    if not isinstance(item, str) or item not in stock:
        raise Reject(400, f"name an item: {' or '.join(stock)}")
    if stock[item] == 0:
        raise Reject(409, "sold out")
    stock[item] -= 1
    ctx["sales"].increment(item)
    return {"item": item, "left": stock[item]}


async def menu(ctx: Context, request: None) -> dict:
    return dict(ctx["stock"])
'''

_TESTS = '''\
"""Run these with `pytest`. They need no tree."""

from pathlib import Path

import pytest

from leafward import Reject
from leafward.testing import Sandbox


@pytest.fixture
def shop():
    return Sandbox.load(Path(__file__).parent, {"stock": {"cake": 1}})


def test_an_order_takes_from_the_stock(shop):
    assert shop.call("order", {"item": "cake"}) == {"item": "cake", "left": 0}
    assert shop.call("menu") == {"cake": 0}


def test_the_last_cake_is_sold_once(shop):
    shop.call("order", {"item": "cake"})
    with pytest.raises(Reject, match="sold out"):
        shop.call("order", {"item": "cake"})
    assert shop["sales"] == {"cake": 1}
'''

_FILES = {"scenario.yaml": _SCENARIO, "shop.py": _HANDLERS, "test_shop.py": _TESTS}
_HIDDEN_BY_OURS = ("scenario.yml", "scenario.json")
_IGNORED = "# A tree's state, with its tokens.\n.leafward/\n__pycache__/\nresults/\n"


@commands.command(short_help="Write a small working application, with its tests.")
def init(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Made if need be.")] = Path(),
) -> None:
    """Write a small working application, with its tests. No file is overwritten."""
    if os.path.lexists(folder) and not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Name a folder, or one to be made.")
    if taken := [name for name in (*_FILES, *_HIDDEN_BY_OURS) if os.path.lexists(folder / name)]:
        raise InputError(
            f"{folder.absolute()} already has {', '.join(taken)}, so nothing was written. "
            "Name another folder: leafward init DIR"
        )
    ignore = {} if os.path.lexists(folder / ".gitignore") else {".gitignore": _IGNORED}
    _write(folder, _FILES | ignore)
    where = shlex.quote(f"./{folder}" if str(folder).startswith("-") else str(folder))
    print(
        f"Wrote {', '.join(_FILES | ignore)} in {folder.absolute()}\n\n"
        "Start its tree, and make a call:\n\n"
        f"  leafward up {where}\n"
        """  leafward invoke order '{"item": "tea"}' --node edge-1\n\n"""
        f"`leafward down` stops the tree, and `pytest {where}` tests the handlers without one."
    )


def _write(folder: Path, files: dict[str, str]) -> None:
    """All of them or none, so that a second try is not refused for the first one's leavings."""
    folder.mkdir(parents=True, exist_ok=True)
    written = []
    try:
        for name, text in files.items():
            with (folder / name).open("x", encoding="utf-8") as file:
                written.append(folder / name)
                file.write(text)
    except OSError:
        for path in written:
            path.unlink()
        raise
