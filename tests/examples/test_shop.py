import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from itertools import cycle
from pathlib import Path
from random import Random

import pytest

from deploy.experiment.sim.cluster import Cluster
from deploy.experiment.verify.whereabouts import contents
from deploy.operate.admin.client import NoAnswerError
from leafward import Reject
from leafward.application import bundle
from leafward.model import Fault
from leafward.scenario import load
from leafward.testing import Sandbox
from leafward.values import unpack

EXAMPLE = Path(__file__).parents[2] / "examples" / "shop"
EDGES = ("edge-1-1", "edge-1-2", "edge-2-1", "edge-2-2")
CART = {"cake": 2, "tea": 1}
"""There is cake for all. It is taken first, and has to go back once the tea has run out."""
CURES = {"kill": "restart", "cut": "heal"}


def check_the_books(customers, tea, read):
    """`read` gives a partition's values."""
    ends = [(read("carts", name), list(read("orders", name).values())) for name in customers]
    assert ends.count(({}, [CART])) == tea
    assert ends.count((CART, [])) == len(customers) - tea
    assert read("stock", "tea") == {"left": 0}
    assert read("stock", "cake") == {"left": 2 * (len(customers) - tea)}


def faults(random):
    while True:
        action = random.choice(list(CURES))
        yield action, random.choice(["fog-1", "fog-2", *EDGES, *["cloud"] * 3 * (action == "kill")])


def test_a_checkout_ends_in_an_order_or_in_the_cart_as_it_was():
    shop = Sandbox.load(EXAMPLE, {"stock/cake": {"left": 4}, "stock/tea": {"left": 1}})
    for customer in "al", "bo":
        for item, count in CART.items():
            shop.call("add", {"item": item, "count": count}, partition=customer)
    order = shop.call("checkout", partition="al")["order"]
    shop.call("checkout", partition="bo")
    with pytest.raises(Reject, match="empty"):
        shop.call("checkout", partition="bo")
    shop.advance()
    assert shop.call("orders", partition="al") == {order: CART}
    check_the_books(["al", "bo"], 1, lambda name, partition: shop[f"{name}/{partition}"])


@pytest.mark.parametrize("request_", [None, {"item": ""}, {"item": 3}, {"item": "a", "count": 0}])
def test_a_cart_takes_only_what_could_be_reserved(request_):
    with pytest.raises(Reject):
        Sandbox.load(EXAMPLE).call("add", request_, partition="al")


@pytest.mark.parametrize(
    ("count", "tea", "policy"),
    [(20, 7, "adaptive"), pytest.param(500, 180, "av", marks=pytest.mark.slow)],
)
def test_simulated_checkouts_under_faults_sell_each_item_once(monkeypatch, count, tea, policy):
    monkeypatch.setattr(Cluster, "checks_invariants", count < 100)
    scenario, random, answered = load(EXAMPLE), Random(count), []
    customers = dict(zip((f"customer-{n}" for n in range(count)), cycle(EDGES)))
    with Cluster(scenario.nodes, bundle(scenario, policy)) as cluster:

        def call(node, function, request, partition, key=None):
            def replied(reply):
                if reply is None or reply.problem:
                    cluster.timeline.after(0.5, call, node, function, request, partition, key)
                else:
                    answered.append(function)

            cluster.invoke(
                node, function, request, replied, partition=partition, idempotency_key=key
            )

        def read(name, partition):
            packed = contents(cluster.hosts["cloud"], f"{name}/{partition}")
            return {key: unpack(value) for key, value in packed.items()}

        cluster.start()
        call("cloud", "restock", {"count": 2 * count}, "cake")
        call("cloud", "restock", {"count": tea}, "tea")
        for item, number in CART.items():
            for name, edge in customers.items():
                call(edge, "add", {"item": item, "count": number}, name)
            cluster.run_for(1)
        for name, edge in customers.items():
            cluster.timeline.after(random.uniform(0, 2), call, edge, "checkout", None, name, "once")
        for _, (action, node) in zip(range(10), faults(random), strict=False):
            for step in action, CURES[action]:
                cluster.run_for(random.uniform(0.05, 0.4))
                cluster.inject(Fault(0, step, node))
        for _ in range(60):
            cluster.run_for(1)
            states = [cluster.state(node) for node in cluster.hosts]
            if answered.count("checkout") == count and is_at_rest(states):
                break
        check_the_books(customers, tea, read)


def is_at_rest(states):
    return not any(state["outbox"]["entries"] or any(state["sends"].values()) for state in states)


@pytest.mark.slow
@pytest.mark.timeout(600)
def test_500_checkouts_for_180_items_under_faults_on_real_agents(trees):
    tree, random = trees("examples/shop", policy="adaptive"), Random(0)
    customers = dict(zip((f"customer-{n}" for n in range(500)), cycle(EDGES)))
    latest = {"Leafward-Consistency": "latest"}

    def insist(function, request, name):
        """As a client should: under one key, until it has an answer."""
        key = {"Idempotency-Key": f"{function} {request}"}
        for _ in range(600):
            try:
                status = tree.invoke(customers[name], function, request, key, partition=name).status
            except NoAnswerError:
                status = 503
            if status not in (429, 503, 504):
                break
            time.sleep(0.3)
        return status

    def fill(name):
        return [insist("add", {"item": item, "count": n}, name) for item, n in CART.items()]

    def read(name, partition):
        if name == "stock":
            stored = tree.admin.partitions(name, partition=partition).partitions[partition]
            return {key: unpack(value) for key, value in stored.items()}
        function = "cart" if name == "carts" else name
        return tree.call("cloud", function, None, latest, partition=partition)

    def is_done():
        states = tree.admin.survey()
        return len(states) == len(tree.admin.urls) and is_at_rest(states.values())

    tree.call("cloud", "restock", {"count": 1000}, partition="cake")
    tree.call("cloud", "restock", {"count": 180}, partition="tea")
    with ThreadPoolExecutor(20) as clients:
        assert list(clients.map(fill, customers)) == [[200, 200]] * 500
    with ThreadPoolExecutor(500) as clients:
        tree.fault("cut", "fog-2")  # So that half of the checkouts wait for the other faults.
        checkouts = clients.map(lambda name: insist("checkout", None, name), customers)
        tree.fault("kill", "cloud")
        tree.fault("restart", "cloud")
        tree.fault("heal", "fog-2")
        for _, (action, node) in zip(range(10), faults(random), strict=False):
            for step in action, CURES[action]:
                time.sleep(random.uniform(0.05, 0.5))
                tree.fault(step, node)
        assert Counter(checkouts) == {200: 500}
    tree.eventually(lambda: is_done() and is_done(), 240)
    check_the_books(customers, 180, read)
