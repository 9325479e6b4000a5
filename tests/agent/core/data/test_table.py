"""Handlers on real tables, views and records, against a plain dict."""

import random
import sys
import threading
from copy import deepcopy
from itertools import islice

import msgspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from agent.core.data import cells, changes
from agent.core.data import table as tables
from agent.core.data.eventual import EventualReplica
from agent.core.data.replicas import decode
from agent.core.data.strong import StrongReplica
from agent.core.data.table import Table
from agent.core.data.view import TableView
from agent.core.disk import Disk
from agent.core.messages import Cell, Entry, Progress
from leafward.draft import Draft
from leafward.model import Function
from leafward.spans import EVERYTHING
from leafward.values import pack, unpack

WRITER = Function("f", writes=("c",))


class Node:
    """One replica that takes calls, and the records that it has had stored."""

    def __init__(self, strong):
        self.strong, self.disk, self.stored, self.seq = strong, Disk(), {}, 0
        self.boot(Table(), Progress({0: 0} if strong else {}))

    def boot(self, table, progress):
        kind = StrongReplica if self.strong else EventualReplica
        self.replica = kind("c", "space", table, progress, self.disk, False)

    def restart(self):
        if self.seq:
            self.boot(*decode(self.stored, self.strong))

    def begin(self):
        view = TableView(self.replica.table, self.strong)
        return view, Draft("c", view, WRITER)

    def commit(self, view, draft):
        """Returns the bytes that it has stored."""
        self.seq += 1
        if self.strong:
            ops = changes.resolve(draft.changes(), view)
        else:
            edits = [each for _, each in changes.by_key(draft.changes())]
            ops = [op for e in edits for op in cells.describe(e, view.under(e), (self.seq, 1))]
        self.replica.absorb([Entry("c", 1 - self.strong, self.seq, tuple(ops), self.seq, 0, 1)], 0)
        self.replica.check()
        written = msgspec.msgpack.encode(self.disk.next_batch().records["space"])
        self.disk.stored()
        records = self.stored | msgspec.msgpack.decode(written)
        self.stored = {key: value for key, value in records.items() if value is not None}
        return len(written)

    def call(self, handler):
        view, draft = self.begin()
        handler(draft)
        return self.commit(view, draft)


class Model(dict):
    def increment(self, key, by):
        self[key] = self.get(key, 0) + by

    def maximum(self, key, number):
        self[key] = max(self.get(key, number), number)

    def minimum(self, key, number):
        self[key] = min(self.get(key, number), number)

    def add(self, key, member):
        self.setdefault(key, set()).add(member)

    def discard(self, key, member):
        self.get(key, set()).discard(member)

    def scan(self, prefix, start, end, reverse, limit):
        keys = [k for k in self if k.startswith(prefix) and k >= (start or "")]
        keys = sorted((k for k in keys if end is None or k < end), reverse=reverse)
        return [(key, self[key]) for key in keys[:limit]]


TEXTS = st.text("ab\ud7ff\U0010ffff", max_size=2)
SETS = st.sampled_from(["bbb", "bbbb"])
MEMBERS = st.sampled_from([0, 1, True, *(letter * 600 for letter in "wxyz")])
STEPS = st.one_of(
    st.tuples(
        st.sampled_from(["__setitem__", "increment", "maximum", "minimum"]),
        TEXTS,
        st.integers(-3, 3),
    ),
    st.tuples(st.just("pop"), TEXTS | SETS, st.none()),
    st.tuples(st.just("__setitem__"), SETS, st.sets(MEMBERS)),
    st.tuples(st.sampled_from(["add", "add", "discard"]), SETS, MEMBERS),
    st.tuples(st.sampled_from(["add", "discard"]), st.just("bbb"), MEMBERS),
)
SCANS = st.tuples(
    TEXTS, st.none() | TEXTS, st.none() | TEXTS, st.booleans(), st.none() | st.integers(0, 3)
)


def assert_same(draft, model, scan):
    prefix, start, end, reverse, limit = scan
    assert draft.scan(prefix, start=start, end=end, reverse=reverse, limit=limit) == model.scan(
        *scan
    )
    assert draft.scan(reverse=reverse, limit=limit) == model.scan("", None, None, reverse, limit)
    assert (len(draft), list(draft), dict(draft)) == (len(model), sorted(model), model)


@settings(derandomize=True, max_examples=60, deadline=None)
@given(
    st.booleans(),
    st.sampled_from([0, 4, 256]),
    st.lists(
        st.tuples(st.lists(STEPS, max_size=5), SCANS, st.booleans(), st.booleans()),
        min_size=3,
        max_size=8,
    ),
)
def test_calls_see_what_a_dict_would_hold_then_and_ever_after(strong, unindexed, calls):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tables, "MOST_UNINDEXED", unindexed)
        node, model, earlier = Node(strong), Model(), []
        for steps, scan, looks, restarts in calls:
            earlier.append((node.begin()[1], deepcopy(model), scan))
            view, draft = node.begin()
            for method, *arguments in steps:
                getattr(draft, method)(*deepcopy(arguments))
                getattr(model, method)(*deepcopy(arguments))
            if looks:
                assert_same(draft, model, scan)
            node.commit(view, draft)
            table = node.replica.table
            assert table.size == sum(cells.size(*item) for item in table.copy().items())
            if restarts:
                node.restart()
        node.restart()
        for draft, then, scan in (*earlier, (node.begin()[1], model, calls[0][1])):
            assert_same(draft, then, scan)


@pytest.mark.parametrize("strong", [True, False])
@pytest.mark.parametrize("is_assigned", [True, False])
def test_an_add_to_a_large_set_stores_one_member(strong, is_assigned):
    node = Node(strong)
    node.call(lambda c: c.update(s=set(range(2000) if is_assigned else range(500))))
    node.call(lambda c: [c.add("s", member) for member in range(500, 2001)])
    node.restart()
    assert node.call(lambda c: c.add("s", "new")) < 50
    assert node.call(lambda c: c.discard("s", 7)) < 50
    node.restart()
    assert node.begin()[1]["s"] == {"new", *range(2001)} - {7}
    node.call(lambda c: c.pop("s"))
    assert len(node.stored) <= 2


def test_a_small_table_has_no_index_and_hidden_keys_stay_hidden():
    table = Table()
    for number in range(1000):
        table.put(f"\0own/{number}", Cell(b"\1"))
    table.put("key", Cell(b"\1"))
    draft = Draft("c", TableView(table, True), WRITER)
    assert (table.index, len(draft), draft.scan()) == (None, 1, [("key", 1)])


@pytest.mark.parametrize("live", [0, 3, 400])
@pytest.mark.parametrize("reverse", [False, True])
def test_a_scan_passes_over_expired_keys(live, reverse):
    table, keys = Table(), [f"{number:03}" for number in range(600)]
    kept = sorted(random.Random(live).sample(keys, live), reverse=reverse)
    for number, key in enumerate(keys):
        table.put(key, Cell(pack(1), written=10 if key in kept else number % 10))
    draft = Draft("c", TableView(table, True, cutoff=10), WRITER)
    for key in keys[::2]:
        table.put(key, None if key in kept else Cell(pack(2), written=11))
    assert (len(draft), list(draft)) == (live, sorted(kept))
    assert draft.scan(reverse=reverse, limit=2) == [(key, 1) for key in kept[:2]]


def test_a_walk_depends_only_on_the_keys_that_it_has_reached():
    node = Node(strong=True)
    node.call(lambda c: c.update({f"k{number:03}": 0 for number in range(300)}))
    _, draft = node.begin()
    assert list(islice(draft, 20))[-1] == "k019"
    draft.scan("k2", reverse=True, limit=2)
    draft.scan("k10", limit=99)
    assert [scan.covered for scan in draft.scans] == [
        ("", "k019\0"),
        ("k298", "k3"),
        ("k10", "k11"),
    ]


def test_threads_read_a_still_picture_while_the_core_writes():
    table, keys, draw = Table(), [f"{number:04}" for number in range(0, 6000, 2)], random.Random(1)
    for key in keys:
        table.put(key, Cell(pack(0)))
    table.store("set", Cell(None, members={pack(n): {1: 1} for n in range(100)}), {})
    view, seen = TableView(table, True), []

    def read():
        for _ in range(5):
            table.last_read = None
            seen.append((view.names(EVERYTHING, False, 3000), unpack(view.get("set"))))

    readers = [threading.Thread(target=read) for _ in range(2)]
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        for reader in readers:
            reader.start()
        while any(reader.is_alive() for reader in readers):
            table.put(f"{draw.randrange(6000):04}", draw.choice([None, Cell(pack(1))]))
            patch = {pack(draw.randrange(200)): draw.choice([{}, {1: 1}])}
            table.amend("set", table.visible["set"], patch, {})
    finally:
        sys.setswitchinterval(interval)
    assert seen == [(keys, set(range(100)))] * 10
