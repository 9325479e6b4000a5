"""Stories of `adaptive`, on real cores in the simulator."""

from contextlib import ExitStack

import pytest
from msgspec.structs import replace

from agent.core.events import Deploy
from deploy.sim.cluster import Cluster
from leafward.application import bundle
from leafward.model import Collection, Fault, Function, Node, Scenario
from leafward.settings import Tuning

NODES = (
    Node("cloud", speed=1.1),
    Node("fog", "cloud", 30, 1000, 50),
    Node("far", "cloud", 30, 1000, 50),
    Node("left", "fog", 15, 100, 10, 0.9),
    Node("right", "fog", 15, 100, 10, 0.9),
)
COLLECTIONS = (
    Collection("a", size_mb=0.5),
    Collection("b", size_mb=0.5),
    Collection("large", size_mb=9),
    Collection("seats", "strong", 0.1),
    Collection("ledger", "strong", 0.1, ack="cloud"),
)
FUNCTIONS = (
    Function("read-a", reads=("a",), exec_ms=10),
    Function("read-b", reads=("b",), exec_ms=10),
    Function("read-both", reads=("a", "b"), exec_ms=10),
    Function("read-large", reads=("large",), exec_ms=10),
    Function("long", reads=("a",), exec_ms=450),
    Function("longest", reads=("a",), exec_ms=2000),
    Function("compute", exec_ms=2000),
    Function("write-a", writes=("a",), exec_ms=1),
    Function("look", reads=("seats",), exec_ms=10),
    Function("book", writes=("seats", "b"), exec_ms=10),
    Function("book-slowly", writes=("seats",), exec_ms=2000),
    Function("pay", writes=("ledger",), exec_ms=10),
)


class Story:
    def __init__(self, cluster, scenario):
        self.cluster, self.scenario = cluster, scenario
        self.wait = cluster.run_for

    def call(self, function, at, times=1, every_s=1.0):
        """Returns the node where the last call ran."""
        for _ in range(times):
            replies = []
            self.cluster.invoke(at, function, None, replies.append)
            assert self.cluster.run_for(30, replies.__len__)
            assert replies[0].problem is None
            self.wait(every_s)
        return replies[0].node

    def holders(self, collection):
        return set(self.cluster.placement()[0][collection]) - {"cloud"}

    def leader(self, collection):
        return self.cluster.placement()[1][collection]

    def fault(self, action, node, then_s=1.0):
        self.cluster.inject(Fault(0, action, node))
        self.wait(then_s)

    def deploy(self, policy="adaptive", **changes):
        application = bundle(replace(self.scenario, **changes), policy)
        self.cluster.command("cloud", Deploy(application, drop_data=True), lambda _: None)
        self.wait(1)


@pytest.fixture
def tree():
    with ExitStack() as stack:

        def start(nodes=NODES, policy="adaptive", alpha=0.01, tuning=None, **changed):
            scenario = Scenario(
                nodes=tuple(replace(node, **changed.get(node.name, {})) for node in nodes),
                collections=COLLECTIONS,
                functions=FUNCTIONS,
                alpha=alpha,
                tuning=Tuning(**tuning or {}),
            )
            cluster = stack.enter_context(Cluster(scenario.nodes, bundle(scenario, policy)))
            cluster.start()
            cluster.run_for(1)
            return Story(cluster, scenario)

        yield start


def test_one_call_brings_a_bundle_down_the_whole_path_and_over_each_link_once(tree):
    story = tree()
    assert story.call("read-both", at="left") == "cloud"
    assert story.call("read-both", at="left") == "left"
    assert story.holders("a") == story.holders("b") == {"fog", "left"}
    assert story.cluster.state("cloud")["moved_mb"]["copied"] == pytest.approx(1, rel=0.05)


def test_a_link_with_no_latency_is_still_worth_saving(tree):
    story = tree(nodes=(NODES[0], Node("twin", "cloud", speed=1.1)))
    assert story.call("look", at="twin", times=10) == "twin"


def test_a_follower_appears_without_waiting_for_an_epoch(tree):
    assert tree().call("look", at="left", times=2) == "left"


@pytest.mark.parametrize(
    ("function", "venue", "holders"), [("long", "fog", {"fog"}), ("longest", "cloud", set())]
)
def test_a_long_function_and_its_data_stop_at_a_faster_node(tree, function, venue, holders):
    story = tree()
    assert story.call(function, at="left", times=3) == venue
    assert story.holders("a") == holders


def test_a_long_function_leaves_a_slow_node_that_has_its_data(tree):
    story = tree()
    assert story.call("read-a", at="left", times=2) == "left"
    assert story.call("longest", at="left") == "cloud"


@pytest.mark.parametrize("function", ["long", "compute"])
def test_a_fast_node_off_the_way_to_the_root_is_found(tree, function):
    story = tree(right={"speed": 4})
    assert story.call(function, at="left", times=3) == "right"
    assert "left" not in story.holders("a")


def test_a_node_with_no_storage_uses_a_child(tree):
    story = tree(fog={"storage_mb": 0})
    assert story.call("read-a", at="fog", times=2) == "left"
    assert story.holders("a") == {"left"}


def test_a_large_collection_must_earn_its_copy(tree):
    story = tree()
    story.call("read-large", at="left", every_s=2)
    assert "left" not in story.holders("large")
    assert story.call("read-large", at="left", times=6) == "left"


def test_a_replica_gives_way_only_to_one_that_saves_more(tree):
    story = tree(left={"storage_mb": 0.6})
    story.call("read-a", at="left", times=10, every_s=0.2)
    assert story.call("read-b", at="left", times=3, every_s=0.2) == "fog"
    assert story.call("read-b", at="left", times=15, every_s=0.2) == "left"
    assert story.holders("a") == {"fog"}
    assert story.cluster.state("left")["evictions"] == 1


def test_a_bundle_that_does_not_fit_is_not_half_copied(tree):
    story = tree(left={"storage_mb": 0.6})
    assert story.call("read-both", at="left", times=5) == "fog"
    assert story.cluster.state("left")["replicas"] == {}


def test_an_idle_replica_expires_but_not_during_a_cut(tree):
    story = tree(tuning={"memory_s": 5, "epoch_s": 5})
    story.call("read-a", at="left", times=2)
    story.fault("cut", "fog", then_s=80)
    assert story.holders("a") == {"fog", "left"}
    story.fault("heal", "fog", then_s=12)
    assert story.holders("a") == set()


@pytest.mark.parametrize(("alpha", "holders"), [(0.01, {"fog", "left"}), (1000, set())])
def test_alpha_prices_storage(tree, alpha, holders):
    story = tree(alpha=alpha, tuning={"memory_s": 5, "epoch_s": 2})
    story.call("read-a", at="left", times=12)
    assert story.holders("a") == holders


def test_a_replica_that_takes_more_updates_than_it_is_worth_goes(tree):
    story = tree(left={"bandwidth_mbps": 1}, tuning={"memory_s": 4, "epoch_s": 2, "copy_price": 1})
    story.call("read-a", at="left", times=3, every_s=0.2)
    story.wait(5)
    assert "left" in story.holders("a")
    for _ in range(12):
        page = {"assign": {"key": "x" * 100_000}}
        story.cluster.invoke("cloud", "restore/a", page, lambda _: None)
        story.wait(0.5)
    assert story.holders("a") == {"fog"}


def test_what_new_clients_call_is_copied_before_they_come(tree):
    edges = [Node(f"edge-{n}", "fog", 15, 100, 10) for n in range(6)]
    story = tree(nodes=(*NODES[:2], *edges), tuning={"epoch_s": 8})
    for edge in edges[:4]:
        story.call("read-a", at=edge.name)
    assert "edge-5" not in story.holders("a")
    story.wait(5)
    assert story.call("read-a", at="edge-5") == "edge-5"
    assert "expected from new clients" in story.cluster.state("edge-5")["replicas"]["a"]["reason"]


def test_a_leader_goes_to_its_only_writer_with_what_else_the_writer_uses(tree):
    story = tree()
    assert story.call("book", at="left", times=4) == "left"
    assert "left" in story.holders("b")


def test_a_leader_stops_where_what_else_its_writer_uses_still_fits(tree):
    assert tree(left={"storage_mb": 0.3}).call("book", at="left", times=5) == "fog"


def test_a_leader_settles_at_the_median_of_its_writers_and_stays(tree):
    story = tree()
    leaders = [story.call("book", at=node) for node in ("left", "right", "far") * 12]
    assert set(leaders[12:]) == {"fog"}


def test_a_leader_follows_its_writers_across_the_tree_and_goes_home_without_them(tree):
    story = tree(tuning={"memory_s": 5, "epoch_s": 5})
    assert story.call("book", at="left", times=5) == "left"
    assert story.call("book", at="far", times=15) == "far"
    story.wait(60)
    assert story.leader("seats") == "cloud"


def test_a_leader_goes_where_a_long_writer_runs_fastest(tree):
    assert tree().call("book-slowly", at="left", times=5) == "cloud"
    assert tree(right={"speed": 4}).call("book-slowly", at="left", times=5) == "right"


def test_ack_cloud_keeps_the_lead_and_makes_no_copy(tree):
    story = tree()
    assert story.call("pay", at="left", times=5) == "cloud"
    assert story.holders("ledger") == set()


@pytest.mark.parametrize("link", ["fog", "left"])
def test_a_cut_off_node_runs_what_it_used_to_send_up(tree, link):
    story = tree()
    story.call("read-a", at="left", times=2)
    assert story.call("longest", at="left") == "cloud"
    story.fault("cut", link)
    assert story.call("longest", at="left") == link
    story.fault("heal", link)
    assert story.call("longest", at="left") == "cloud"


@pytest.mark.parametrize("fault", ["restart", "wipe"])
@pytest.mark.parametrize("node", ["left", "fog"])
def test_a_node_that_comes_back_is_used_again(tree, fault, node):
    story = tree()
    story.call("long", at="left", times=2)
    story.fault(fault, node)
    story.fault("restart", node)
    assert story.call("long", at="left", times=2) == "fog"
    assert story.call("read-b", at="left", times=2) == "left"


def test_a_copy_that_a_cut_broke_off_is_made_again(tree):
    story = tree(fog={"bandwidth_mbps": 4}, tuning={"copy_price": 0.1})
    story.call("read-a", at="left", every_s=0.1)
    assert story.cluster.state("fog")["incoming"] == ["a"]
    story.fault("cut", "fog")
    story.fault("heal", "fog")
    assert story.call("read-a", at="left", times=3) == "left"


def test_a_deploy_may_change_or_remove_a_function_and_its_collections(tree):
    story = tree(tuning={"epoch_s": 2, "memory_s": 5})
    story.call("read-both", at="left", times=2)
    story.call("read-a", at="left")
    story.call("book", at="left", times=3)
    story.deploy(
        collections=(Collection("c", size_mb=0.1),),
        functions=(Function("read-a", reads=("c",), exec_ms=10),),
    )
    assert story.call("read-a", at="left", times=2) == "left"
    story.wait(10)
    assert list(story.cluster.state("left")["counters"]) == ["c"]


def test_a_deploy_may_switch_to_it_and_back(tree):
    story = tree(policy="av")
    story.call("read-a", at="left", times=3)
    story.deploy("adaptive")
    assert story.call("longest", at="left") == "cloud"
    assert story.call("look", at="left", times=2) == "left"
    story.deploy("av")
    assert story.call("longest", at="left") == "left"


def test_every_replica_and_lead_has_a_reason_with_figures(tree):
    story = tree()
    story.call("read-a", at="left", times=2)
    story.call("book", at="left", times=4)
    state = story.cluster.state("left")
    assert "recent calls to read-a should save" in state["replicas"]["a"]["reason"]
    assert "recent writes to seats" in state["replicas"]["b"]["reason"]
    assert "ms against" in state["replicas"]["seats"]["lead_reason"]
    assert state["counters"]["a"]["calls_per_s"] == pytest.approx(2 / 60, rel=0.2)
    assert state["counters"]["seats"]["leader_calls_per_s"] == pytest.approx(4 / 60, rel=0.2)
