import pytest

from leafward.errors import InputError
from leafward.scenario import parse
from leafward.testing import Sandbox


def scenario(**collection):
    collections = [{"name": "c", **collection}]
    functions = [{"name": "f", "writes": ["c"]}]
    document = {"nodes": [{"name": "cloud"}], "collections": collections, "functions": functions}
    return parse({"version": 1, **document})


def count(ctx, key):
    ctx["c"].increment(key)
    return ctx["c"].scan()


@pytest.mark.parametrize("partition", [None, "alice"])
def test_keys_expire_as_a_sandbox_advances(partition):
    name = f"c/{partition}" if partition else "c"
    box = Sandbox.load(scenario(ttl_s=10, partitioned=bool(partition)), {name: {"a": 5, "b": 5}})
    box.advance(6)
    assert box.call(count, "a", partition=partition) == [["a", 6], ["b", 5]]
    box.advance(6)
    assert box.call(count, "b", partition=partition) == [["a", 6], ["b", 1]]
    box.advance(6)
    assert box[name] == {"b": 1}


@pytest.mark.parametrize(
    "collection",
    [
        {"ttl_s": 0},
        {"ttl_s": -1},
        {"ttl_s": "1h"},
        {"ttl_s": 1e30},
        {"ttl_s": 5, "partitioned": True, "initial": {"k": 1}},
    ],
)
def test_a_lifetime_that_cannot_be_kept_is_refused(collection):
    with pytest.raises(InputError, match="ttl_s"):
        scenario(**collection)
