import asyncio
from pathlib import Path

import pytest

from leafward import AccessError, InputError, Reject
from leafward.scenario import parse
from leafward.testing import Sandbox

TRAVEL = Path(__file__).parents[2] / "examples/travel"


def test_a_scenario_gives_handlers_and_initial_values():
    box = Sandbox.load(TRAVEL)
    assert box.call("book", {"flight": "AZ204"}) == {"flight": "AZ204", "left": 179}
    assert box.call("search", {"flight": "AZ204"})["searches"] == 2
    assert Sandbox.load(TRAVEL)["seats"]["AZ204"] == 180
    box["seats"] = {"AZ204": 0}
    with pytest.raises(Reject, match="sold out"):
        box.call("book", {"flight": "AZ204"})


def test_every_kind_of_change_is_kept():
    def handler(ctx, request):
        things = ctx["things"]
        things["cart"].append(request)
        things.increment("count", 2)
        things.add("tags", ctx.node)
        things.discard("tags", "old")
        things["nothing"] = None
        del things["gone"]
        return (1, 2)

    box = Sandbox({"things": {"cart": [], "count": 1, "tags": {"old"}, "gone": 0}}, node="edge")
    assert box.call(handler, ("tea",)) == [1, 2]
    box["things"]["cart"].clear()
    assert box["things"] == {"cart": [["tea"]], "count": 3, "tags": {"edge"}, "nothing": None}


@pytest.mark.parametrize(
    ("then", "error"),
    [
        (lambda ctx: 1 / 0, ZeroDivisionError),
        (lambda ctx: object(), TypeError),
        (lambda ctx: ctx["b"].update(key=object()), TypeError),
        (lambda ctx: ctx["undeclared"], AccessError),
        (lambda ctx: ctx["read"].increment("key"), AccessError),
        (lambda ctx: ctx["read"]["list"].append(1), AccessError),
    ],
)
def test_a_failed_call_changes_nothing(then, error):
    def handler(ctx, request):
        ctx["a"]["key"] = 1
        return then(ctx)

    data = {"a": {}, "b": {}, "read": {"list": []}, "undeclared": {}}
    box = Sandbox(data)
    with pytest.raises(error):
        box.call(handler, reads="read", writes=["a", "b"])
    assert {name: box[name] for name in data} == data


async def test_calls_made_together_lose_no_write():
    async def slow(ctx, request):
        seen = ctx["n"].get("n", 0)
        await asyncio.sleep(0)
        ctx["n"]["n"] = seen + 1

    def plain(ctx, request):
        ctx["n"].increment("n")

    box = Sandbox({"n": {}})
    await asyncio.gather(*(box.call_async(handler) for handler in [slow, plain] * 5))
    assert box["n"] == {"n": 10}
    with pytest.raises(InputError, match="call_async"):
        box.call(slow)


def test_a_call_sees_its_own_partition_beside_whole_collections():
    def add(ctx, item):
        ctx["carts"].increment(item)
        ctx["sales"].add(item, ctx.partition)

    carts = {"name": "carts", "partitioned": True, "initial": {"bag": 1}}
    document = {"version": 1, "nodes": [{"name": "a"}], "collections": [carts, {"name": "sales"}]}
    loaded = Sandbox.load(parse(document), {"carts/a/b": {"tea": 1}})
    for box, initial in (
        (loaded, {"bag": 1}),
        (Sandbox({"carts/a/b": {"tea": 1}, "sales": {}}), {}),
    ):
        for partition in ("a/b", "c"):
            box.call(add, "tea", partition=partition)
        assert [box[f"carts/{name}"] for name in ("a/b", "c", "d")] == [
            {"tea": 2},
            initial | {"tea": 1},
            initial,
        ]
        assert box["sales"] == {"tea": {"a/b", "c"}}
    for mistake, words in [
        (lambda: box.call(add, writes="carts"), "give `partition`"),
        (lambda: box.call(add, writes="sales", partition="c"), "give no `partition`"),
        (lambda: box.call(add, partition=7), "a partition's name"),
        (lambda: box["carts"], "name a partition"),
        (lambda: box["sales/c"], "no collection"),
    ]:
        with pytest.raises(InputError, match=words):
            mistake()


def test_mistakes_are_named():
    box = Sandbox.load(TRAVEL)
    synthetic = parse({"version": 1, "nodes": [{"name": "a"}], "functions": [{"name": "f"}]})
    for mistake, words in [
        (lambda: box.call("bok"), "book"),
        (lambda: box["seat"], "seats"),
        (lambda: box.call("book", reads=[]), "give neither"),
        (lambda: Sandbox.load(TRAVEL, {"sets": {}}), "no collection 'sets'"),
        (lambda: Sandbox().call("book"), "Sandbox.load"),
        (lambda: Sandbox.load(synthetic).call("f"), "synthetic"),
    ]:
        with pytest.raises(InputError, match=words):
            mistake()
    with pytest.raises(TypeError, match="is a str"):
        Sandbox({"a": {1: 2}})
