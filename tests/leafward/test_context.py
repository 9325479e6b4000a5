import pytest

from leafward.context import Context
from leafward.draft import Verb
from leafward.errors import AccessError
from leafward.model import Function
from leafward.plain_view import PlainView
from leafward.values import nests_deeper, pack, unpack


def holding(**values):
    return PlainView({key: pack(value) for key, value in values.items()})


@pytest.fixture
def ctx():
    views = {"carts": holding(ann=["tea"], n=3, tags={"a"}), "prices": holding(tea=[2])}
    return Context(Function("shop", reads=("prices",), writes=("carts",)), "edge", views)


def changes(draft):
    return [(key, verb, operand and unpack(operand)) for key, verb, operand in draft.changes()]


def test_reading_changes_nothing(ctx):
    assert dict(ctx["carts"]) == {"ann": ["tea"], "n": 3, "tags": {"a"}}
    assert changes(ctx["carts"]) == []


def test_a_change_in_place_is_an_assignment(ctx):
    ctx["carts"]["ann"].append("jam")
    ctx["carts"].setdefault("bob", []).append("oil")
    assert sorted(changes(ctx["carts"])) == [
        ("ann", Verb.ASSIGN, ["tea", "jam"]),
        ("bob", Verb.ASSIGN, ["oil"]),
    ]


def test_a_call_sees_its_own_changes(ctx):
    carts = ctx["carts"]
    carts.increment("n", 2)
    carts.increment("n")
    carts.add("tags", "b")
    del carts["ann"]
    assert (dict(carts), len(carts), "ann" in carts) == ({"n": 6, "tags": {"a", "b"}}, 2, False)
    assert changes(carts) == [
        ("n", Verb.INCREMENT, 3),
        ("tags", Verb.ADD, "b"),
        ("ann", Verb.ASSIGN, None),
    ]


def test_what_follows_an_assignment_becomes_part_of_it(ctx):
    carts = ctx["carts"]
    carts["n"] = 10
    carts.increment("n")
    carts["tags"].add("in place")
    carts.add("tags", "b")
    assert changes(carts) == [("n", Verb.ASSIGN, 11), ("tags", Verb.ASSIGN, {"a", "b", "in place"})]


def test_a_blind_increment_is_not_a_read(ctx):
    ctx["carts"].increment("n")
    assert ctx["carts"].read == set()


@pytest.mark.parametrize(
    "misuse",
    [
        lambda ctx: ctx["orders"],
        lambda ctx: ctx["prices"].increment("jam"),
        lambda ctx: ctx["prices"].pop("tea"),
        lambda ctx: (ctx["prices"]["tea"].append(3), ctx["prices"].changes()),
    ],
)
def test_undeclared_use_names_the_function_and_the_collection(ctx, misuse):
    with pytest.raises(AccessError, match=r"'shop' .* '(orders|prices)'"):
        misuse(ctx)


@pytest.mark.parametrize(
    ("method", "arguments"),
    [
        ("increment", ("ann",)),
        ("increment", ("n", "1")),
        ("increment", ("n", float("nan"))),
        ("increment", ("n", float("inf"))),
        ("maximum", ("ann", 1)),
        ("maximum", ("n", True)),
        ("minimum", ("n", float("nan"))),
        ("scan", (None,)),
        ("add", ("n", 1)),
        ("add", ("tags", [])),
        ("get", (7,)),
        ("get", ("\0receipt",)),
        ("get", ("\ud800",)),
    ],
)
def test_a_wrong_kind_of_value_or_key_is_an_error_and_changes_nothing(ctx, method, arguments):
    with pytest.raises((TypeError, ValueError)):
        getattr(ctx["carts"], method)(*arguments)
    assert changes(ctx["carts"]) == []


@pytest.mark.parametrize(
    "value", [None, 2**64, -(2**200), b"\0", {1: {"a", 2, None}}, {(1, 2): [set()]}, "Zürich"]
)
def test_a_value_comes_back_as_it_was(value):
    assert unpack(pack(value)) == value


def test_nesting_is_counted_in_containers():
    assert not nests_deeper([{"a": [1]}], 3)
    assert nests_deeper([{"a": [1]}], 2)


def test_bytes_that_are_no_value_are_refused_with_a_cause():
    with pytest.raises(ValueError, match="not a msgpack value: FormatError"):
        unpack(b"\xc1")
