"""The `planned` policy on simulated nodes, under orders that the tests write."""

import pytest

from agent.core import effects, events
from deploy.experiment.sim.cluster import Cluster
from leafward.application import bundle
from leafward.model import Collection, Fault, Function, Node, Scenario

NODES = (
    Node("cloud"),
    Node("fog", "cloud", 20, 1000, 50),
    Node("left", "fog", 5, 80, 1.5),
    Node("right", "fog", 5, 80, 1.5),
)
SCENARIO = Scenario(
    nodes=NODES,
    collections=(
        Collection("seats", "strong", 1),
        Collection("rooms", "strong", 1),
        Collection("ledger", "strong", 0.01, ack="cloud"),
        Collection("maps", "eventual", 1),
        Collection("tips", "eventual", 0.4),
    ),
    functions=(
        Function("book", writes=("seats",), exec_ms=5),
        Function("look", reads=("seats",), exec_ms=5),
        Function("draw", reads=("maps",), exec_ms=5),
        Function("guide", reads=("maps", "tips"), exec_ms=5),
    ),
)


class Story:
    def __init__(self, cluster):
        self.cluster = cluster
        self.version = 0

    def orders(self, baseline=None, without=(), **duties):
        self.version += 1
        nodes = {
            node.name: {"parent": node.parent, **duties.get(node.name, {})}
            for node in NODES
            if node.name not in without
        }
        return {"version": self.version, "planner": "test", "baseline": baseline, "nodes": nodes}

    def send(self, orders):
        return self._await(
            lambda then: self.cluster.command("cloud", events.Instruct(orders), then)
        )

    def order(self, settle_s=3, **plan):
        assert self.send(self.orders(**plan)).problem is None
        self.cluster.run_for(settle_s)

    def call(self, node, function):
        reply = self._await(lambda then: self.cluster.invoke(node, function, None, then))
        assert reply.problem is None
        return reply

    def fault(self, action, node, then_s=0):
        self.cluster.inject(Fault(0, action, node))
        self.cluster.run_for(then_s)

    def held(self, node):
        return set(self.cluster.state(node)["replicas"])

    def plan(self, node):
        return self.cluster.state(node)["counters"]["plan"]

    def fetched_mb(self, node):
        return self.cluster.state(node)["moved_mb"]["fetched"]

    @property
    def leaders(self):
        return self.cluster.placement()[1]

    def _await(self, begin):
        answers = []
        begin(answers.append)
        assert self.cluster.run_for(60, lambda: answers)
        return answers[0]


@pytest.fixture
def tree():
    with Cluster(NODES, bundle(SCENARIO, "planned")) as cluster:
        cluster.start()
        yield Story(cluster)


def leads(name):
    return {"hold": [name], "lead": [name]}


def test_replicas_and_leads_follow_each_plan_and_the_root_keeps_everything(tree):
    tree.order(left=leads("seats"), fog={"hold": ["maps"]})
    assert (tree.held("left"), tree.held("fog")) == ({"seats"}, {"maps"})
    assert tree.call("right", "book").node == "left"
    tree.order(right=leads("seats"))
    assert (tree.held("left"), tree.held("fog")) == (set(), set())
    assert tree.call("left", "book").node == "right"
    assert len(tree.held("cloud")) == len(SCENARIO.collections)
    tree.order(cloud={"lead": ["seats"]})
    assert tree.leaders["seats"] == "cloud"
    assert all(tree.plan(node.name)["carried_out"] for node in NODES)
    table = tree.cluster.cores()["cloud"].replicas.held["seats"].table
    assert {"client-left", "client-right"} <= table.visible.keys()


def test_a_child_is_told_only_of_its_own_subtree(tree):
    told = {}

    def watch(host, effect):
        if isinstance(effect, effects.Send) and hasattr(effect.message, "content"):
            told[effect.peer] = set(effect.message.content.nodes)

    tree.cluster.on_effect = watch
    tree.order()
    assert told == {"fog": {"fog", "left", "right"}, "left": {"left"}, "right": {"right"}}


def test_a_node_copies_before_it_drops(tree):
    tree.order(left={"hold": ["tips"]})
    tree.order(left={"hold": ["maps"]}, settle_s=0)
    assert tree.cluster.run_for(3, lambda: "tips" not in tree.held("left"))
    assert tree.held("left") == {"maps"}


def test_a_full_node_evicts_what_is_not_planned_however_busy_it_is(tree):
    tree.order(left={"hold": ["tips", "maps"]})
    tree.call("left", "draw")
    tree.order(left={"hold": ["tips", "seats"]})
    decisions = tree.cluster.state("left")["decisions"]
    assert [each["collection"] for each in decisions if each["action"] == "evict"] == ["maps"]
    assert tree.held("left") == {"tips", "seats"}


def test_planned_replicas_that_do_not_fit_do_not_evict_each_other(tree):
    tree.order(left={"hold": ["maps", "seats"]}, settle_s=10)
    assert tree.held("left") == {"maps"}
    assert tree.cluster.state("left")["evictions"] == 0
    assert not tree.plan("left")["carried_out"]


def test_two_full_nodes_swap_their_leads(tree):
    tree.order(left=leads("seats"), right=leads("rooms"))
    tree.order(left=leads("rooms"), right=leads("seats"), settle_s=5)
    assert (tree.leaders["rooms"], tree.leaders["seats"]) == ("left", "right")


def test_a_call_takes_its_planned_route_past_a_nearer_replica(tree):
    maps = {"hold": ["maps"]}
    tree.order(left={"calls": {"draw": ["fog", "right"]}}, fog=maps, right=maps)
    assert tree.call("left", "draw").node == "right"
    tree.fault("kill", "right", then_s=0.1)
    assert tree.call("left", "draw").node == "fog"


def test_a_call_that_is_not_planned_follows_the_table(tree):
    assert tree.call("left", "look").node == "cloud"
    tree.order(right={"hold": ["seats"]})
    assert tree.call("left", "look").node == "right"


def test_a_fetch_goes_to_its_planned_provider(tree):
    left = {"hold": ["tips"], "calls": {"guide": []}, "fetch": {"maps": ["fog", "cloud"]}}
    tree.order(left=left, right={"hold": ["maps"]})
    assert tree.call("left", "guide").node == "left"
    assert (tree.fetched_mb("cloud"), tree.fetched_mb("right")) == (pytest.approx(1, 0.1), 0)


def test_a_call_runs_further_up_while_its_replica_is_on_its_way(tree):
    tree.order(left={"hold": ["maps"], "calls": {"draw": []}}, settle_s=0.03)
    assert tree.cluster.state("left")["incoming"] == ["maps"]
    assert tree.call("left", "draw").node == "cloud"
    tree.cluster.run_for(1)
    assert tree.call("left", "draw").node == "left"
    assert tree.fetched_mb("cloud") == 0


@pytest.mark.parametrize(("baseline", "node"), [("cloud-only", "cloud"), ("cloud-data", "left")])
def test_a_baseline_holds_at_a_node_that_the_plan_does_not_name(tree, baseline, node):
    tree.order(baseline=baseline, without=["fog", "left", "right"])
    assert tree.call("left", "draw").node == node
    assert tree.call("left", "look").node == "cloud"


def test_an_old_plan_is_refused_even_after_a_restart(tree):
    old = tree.orders(left={"hold": ["maps"]})
    tree.order()
    tree.fault("restart", "cloud", then_s=1)
    for version in 1, 2:
        assert "plan 2 is in force" in tree.send(old | {"version": version}).problem.detail
    tree.cluster.run_for(2)
    assert tree.held("left") == set()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"left": {"hold": ["mops"]}}, "'mops', which is not a collection"),
        ({"left": {"hold": "maps"}}, "not a plan"),
        ({"left": {"keep": []}}, "unknown field `keep`"),
        ({"left": {"lead": ["seats"]}}, "without a replica"),
        ({"left": leads("maps")}, "not strong"),
        ({"left": leads("ledger")}, "keeps at the root"),
        ({"left": leads("seats"), "right": leads("seats")}, "leads too"),
        ({"left": {"calls": {"draw": ["right"]}}}, "not a path"),
        ({"left": {"calls": {"draw": ["fog", "left"]}}}, "not a path"),
        ({"left": {"fetch": {"maps": ["mist"]}}}, "not a path"),
        ({"left": {"parent": "left"}}, "does not put 'left' in the tree"),
        ({"without": ["cloud"]}, "does not put 'fog' in the tree"),
        ({"baseline": "edge-only"}, "not a plan"),
    ],
)
def test_a_malformed_plan_is_refused_whole(tree, change, cause):
    problem = tree.send(tree.orders(**{"fog": {"hold": ["tips"]}} | change)).problem
    assert problem.status == 400
    assert cause in problem.detail
    tree.cluster.run_for(1)
    assert (tree.plan("cloud")["version"], tree.held("fog")) == (0, set())


def test_what_is_no_plan_at_all_is_refused(tree):
    sound = tree.orders()
    for document in None, [], {}, sound | {"version": 0}, sound | {"format": 2}:
        assert "not a plan" in tree.send(document).problem.detail


def test_a_node_that_restarts_alone_still_routes_by_its_plan(tree):
    tree.order(left={"hold": ["maps"], "calls": {"draw": ["fog"]}}, fog={"hold": ["maps"]})
    tree.fault("kill", "cloud")
    tree.fault("restart", "left")
    assert tree.plan("left")["version"] == 1
    tree.cluster.run_for(1)
    assert tree.call("left", "draw").node == "fog"


def test_only_nodes_whose_part_has_changed_write_it_to_disk(tree):
    tree.order()
    writers = set()

    def watch(host, effect):
        if isinstance(effect, effects.Store) and "policy" in effect.records.get("node", {}):
            writers.add(host.name)

    tree.cluster.on_effect = watch
    tree.order(left={"calls": {"draw": ["fog"]}})
    assert writers == {"cloud", "fog", "left"}
    assert tree.plan("right")["version"] == 2


@pytest.mark.parametrize(("away", "back"), [("cut", "heal"), ("wipe", "restart")])
def test_a_child_that_was_away_catches_up_from_a_parent_that_restarted(tree, away, back):
    tree.order(left={"hold": ["tips"]})
    tree.fault(away, "left")
    tree.order(left=leads("seats"))
    tree.fault("restart", "fog")
    tree.fault(back, "left", then_s=5)
    assert (tree.held("left"), tree.leaders["seats"]) == ({"seats"}, "left")


def test_a_claim_is_repeated_until_the_leader_is_back(tree):
    tree.order(left=leads("seats"))
    tree.fault("cut", "left")
    tree.order(right=leads("seats"), without=["left"], settle_s=20)
    assert tree.leaders["seats"] == "left"
    tree.fault("heal", "left", then_s=3)
    assert tree.leaders["seats"] == "right"
    # The node that was left out keeps its replica, and does not pull the lead back.
    term = tree.cluster.cores()["right"].leads.lead("seats").term
    tree.cluster.run_for(20)
    assert tree.cluster.cores()["right"].leads.lead("seats").term == term
    assert tree.held("left") == {"seats"}
