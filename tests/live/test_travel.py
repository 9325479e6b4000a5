"""The travel example, on real agents."""

from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from itertools import cycle, islice

import pytest

EDGES = ("edge-1-1", "edge-1-2", "edge-2-1", "edge-2-2")
FLIGHT = {"flight": "AZ204"}


def all_at_once(tree, function, count):
    with ThreadPoolExecutor(count) as clients:
        edges = islice(cycle(EDGES), count)
        return list(clients.map(lambda edge: tree.invoke(edge, function, FLIGHT), edges))


@pytest.mark.slow
def test_500_bookings_sell_180_seats_and_survive_down_and_up(trees):
    tree = trees("examples/travel")
    searches = all_at_once(tree, "search", 100)
    bookings = all_at_once(tree, "book", 500)
    searches += all_at_once(tree, "search", 100)

    assert Counter(reply.status for reply in bookings) == {200: 180, 409: 320}
    assert sorted(r.json()["left"] for r in bookings if r.status == 200) == list(range(180))
    assert {reply.status for reply in searches} == {200}
    seats, counts = {"AZ204": 0, "AZ610": 290, "LH231": 550}, {"AZ204": 200 + 180}
    tree.agree("seats", seats)
    tree.agree("searches", counts)
    assert len(tree.replicas("searches")) > 1

    urls = tree.admin.urls
    tree.down()
    tree.up()
    assert tree.admin.urls == urls
    tree.agree("seats", seats)
    tree.agree("searches", counts)
    assert tree.invoke("edge-2-2", "book", FLIGHT).status == 409
    assert tree.call("edge-2-1", "availability") == seats
    assert tree.call("edge-1-2", "popular") == counts
