"""Stories of `adaptive`, on real cores in the simulator."""

import pytest
from msgspec.structs import replace

from agent.core.events import Relink
from leafward.model import Collection, Function, Node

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
    Collection("rooms", "strong", 0.1),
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
    Function("look", reads=("rooms",), exec_ms=10),
    Function("reserve", writes=("rooms", "b"), exec_ms=10),
    Function("reserve-slowly", writes=("rooms",), exec_ms=2000),
    Function("pay", writes=("vault",), exec_ms=10),
)


@pytest.fixture
def start(make_tree):
    def start(nodes=NODES, policy="adaptive", tuning=(), **changed):
        nodes = tuple(replace(node, **changed.get(node.name, {})) for node in nodes)
        tree = make_tree(policy, nodes, extra=(COLLECTIONS, FUNCTIONS), **dict(tuning))
        tree.wait()
        return tree

    return start


def venue(tree, function, at, times=1, every_s=1.0):
    """Where the last of some calls ran."""
    for _ in range(times):
        reply = tree.call(function, at=at)
        tree.wait(every_s)
    return reply.node


def holders(tree, collection):
    return tree.replicas(collection) - {"cloud"}


def test_one_call_brings_a_bundle_down_the_whole_path_and_over_each_link_once(start):
    tree = start()
    assert venue(tree, "read-both", at="left") == "cloud"
    assert venue(tree, "read-both", at="left") == "left"
    assert holders(tree, "a") == holders(tree, "b") == {"fog", "left"}
    assert tree.cluster.state("cloud")["moved_mb"]["copied"] == pytest.approx(1, rel=0.05)


def test_a_link_with_no_latency_is_still_worth_saving(start):
    tree = start(nodes=(NODES[0], Node("twin", "cloud", speed=1.1)))
    assert venue(tree, "look", at="twin", times=10) == "twin"


def test_a_follower_appears_without_waiting_for_an_epoch(start):
    assert venue(start(), "look", at="left", times=2) == "left"


@pytest.mark.parametrize(
    ("function", "best", "held"), [("long", "fog", {"fog"}), ("longest", "cloud", set())]
)
def test_a_long_function_and_its_data_stop_at_a_faster_node(start, function, best, held):
    tree = start()
    assert venue(tree, function, at="left", times=3) == best
    assert holders(tree, "a") == held


def test_a_long_function_leaves_a_slow_node_that_has_its_data(start):
    tree = start()
    assert venue(tree, "read-a", at="left", times=2) == "left"
    assert venue(tree, "longest", at="left") == "cloud"


def test_a_calm_flow_changes_its_way_as_soon_as_a_link_slows(start):
    tree = start()
    venue(tree, "read-a", at="left", times=2)
    assert venue(tree, "long", at="left", times=3, every_s=3) == "fog"
    # This call makes the flow calm, and the next one comes well within that calm.
    before = tree.start("long", at="left")
    tree.wait(0.2)
    tree.command(Relink(latency_ms=100, bandwidth_mbps=100), at="left")
    after = tree.start("long", at="left")
    assert (tree.finish(before).node, tree.finish(after).node) == ("fog", "left")


@pytest.mark.parametrize("function", ["long", "compute"])
def test_a_fast_node_off_the_way_to_the_root_is_found(start, function):
    tree = start(right={"speed": 4})
    assert venue(tree, function, at="left", times=3) == "right"
    assert "left" not in holders(tree, "a")


def test_a_node_with_no_storage_uses_a_child(start):
    tree = start(fog={"storage_mb": 0})
    assert venue(tree, "read-a", at="fog", times=2) == "left"
    assert holders(tree, "a") == {"left"}


def test_a_large_collection_must_earn_its_copy(start):
    tree = start()
    venue(tree, "read-large", at="left", every_s=2)
    assert "left" not in holders(tree, "large")
    assert venue(tree, "read-large", at="left", times=6) == "left"


def test_a_replica_gives_way_only_to_one_that_saves_more(start):
    tree = start(left={"storage_mb": 0.6})
    venue(tree, "read-a", at="left", times=10, every_s=0.2)
    assert venue(tree, "read-b", at="left", times=3, every_s=0.2) == "fog"
    assert venue(tree, "read-b", at="left", times=15, every_s=0.2) == "left"
    assert holders(tree, "a") == {"fog"}
    assert tree.cluster.state("left")["evictions"] == 1


def test_a_bundle_that_does_not_fit_is_not_half_copied(start):
    tree = start(left={"storage_mb": 0.6})
    assert venue(tree, "read-both", at="left", times=5) == "fog"
    assert tree.cluster.state("left")["replicas"] == {}


def test_an_idle_replica_expires_but_not_during_a_cut(start):
    tree = start(tuning={"memory_s": 5, "epoch_s": 5})
    venue(tree, "read-a", at="left", times=2)
    tree.fault("cut", "fog")
    tree.wait(80)
    assert holders(tree, "a") == {"fog", "left"}
    tree.fault("heal", "fog")
    tree.wait(12)
    assert holders(tree, "a") == set()


@pytest.mark.parametrize(("alpha", "held"), [(0.01, {"fog", "left"}), (10_000, set())])
def test_alpha_prices_storage(start, alpha, held):
    tree = start(tuning={"memory_s": 5, "epoch_s": 2})
    tree.deploy(alpha=alpha)
    venue(tree, "read-a", at="left", times=12)
    assert holders(tree, "a") == held


def test_a_replica_that_takes_more_updates_than_it_is_worth_goes(start):
    tree = start(left={"bandwidth_mbps": 1}, tuning={"memory_s": 4, "epoch_s": 2, "copy_price": 1})
    venue(tree, "read-a", at="left", times=3, every_s=0.2)
    tree.wait(5)
    assert "left" in holders(tree, "a")
    for _ in range(12):
        page = {"assign": {"key": "x" * 100_000}}
        tree.cluster.invoke("cloud", "restore/a", page, lambda _: None)
        tree.wait(0.5)
    assert holders(tree, "a") == {"fog"}


def test_what_new_clients_call_is_copied_before_they_come(start):
    edges = [Node(f"edge-{n}", "fog", 15, 100, 10) for n in range(6)]
    tree = start(nodes=(*NODES[:2], *edges), tuning={"epoch_s": 8})
    for edge in edges[:4]:
        venue(tree, "read-a", at=edge.name)
    assert "edge-5" not in holders(tree, "a")
    tree.wait(5)
    assert venue(tree, "read-a", at="edge-5") == "edge-5"
    assert "expected from new clients" in tree.cluster.state("edge-5")["replicas"]["a"]["reason"]


def test_a_leader_goes_to_its_only_writer_with_what_else_the_writer_uses(start):
    tree = start()
    assert venue(tree, "reserve", at="left", times=4) == "left"
    assert "left" in holders(tree, "b")


def test_a_leader_stops_where_what_else_its_writer_uses_still_fits(start):
    assert venue(start(left={"storage_mb": 0.3}), "reserve", at="left", times=5) == "fog"


def test_a_leader_settles_at_the_median_of_its_writers_and_stays(start):
    tree = start()
    leaders = [venue(tree, "reserve", at=node) for node in ("left", "right", "far") * 12]
    assert set(leaders[12:]) == {"fog"}


def test_a_leader_follows_its_writers_across_the_tree_and_goes_home_without_them(start):
    tree = start(tuning={"memory_s": 5, "epoch_s": 5})
    assert venue(tree, "reserve", at="left", times=5) == "left"
    assert venue(tree, "reserve", at="far", times=15) == "far"
    tree.wait(60)
    assert tree.leader("rooms") == "cloud"


def test_a_leader_goes_where_a_long_writer_runs_fastest(start):
    assert venue(start(), "reserve-slowly", at="left", times=5) == "cloud"
    assert venue(start(right={"speed": 4}), "reserve-slowly", at="left", times=5) == "right"


def test_ack_cloud_keeps_the_lead_and_makes_no_copy(start):
    tree = start()
    assert venue(tree, "pay", at="left", times=5) == "cloud"
    assert holders(tree, "vault") == set()


@pytest.mark.parametrize("link", ["fog", "left"])
def test_a_cut_off_node_runs_what_it_used_to_send_up(start, link):
    tree = start()
    venue(tree, "read-a", at="left", times=2)
    assert venue(tree, "longest", at="left") == "cloud"
    tree.fault("cut", link)
    tree.wait()
    assert venue(tree, "longest", at="left") == link
    tree.fault("heal", link)
    tree.wait()
    assert venue(tree, "longest", at="left") == "cloud"


@pytest.mark.parametrize("fault", ["restart", "wipe"])
@pytest.mark.parametrize("node", ["left", "fog"])
def test_a_node_that_comes_back_is_used_again(start, fault, node):
    tree = start()
    venue(tree, "long", at="left", times=2)
    tree.fault(fault, node)
    tree.wait()
    tree.fault("restart", node)
    tree.wait()
    assert venue(tree, "long", at="left", times=2) == "fog"
    assert venue(tree, "read-b", at="left", times=2) == "left"


def test_a_copy_that_a_cut_broke_off_is_made_again(start):
    tree = start(fog={"bandwidth_mbps": 4}, tuning={"copy_price": 0.1})
    venue(tree, "read-a", at="left", every_s=0.1)
    assert tree.cluster.state("fog")["incoming"] == ["a"]
    tree.fault("cut", "fog")
    tree.wait()
    tree.fault("heal", "fog")
    tree.wait()
    assert venue(tree, "read-a", at="left", times=3) == "left"


def test_a_deploy_may_change_or_remove_a_function_and_its_collections(start):
    tree = start(tuning={"epoch_s": 2, "memory_s": 5})
    venue(tree, "read-both", at="left", times=2)
    venue(tree, "read-a", at="left")
    venue(tree, "reserve", at="left", times=3)
    tree.deploy(
        drop_data=True,
        collections=(Collection("c", size_mb=0.1),),
        functions=(Function("read-a", reads=("c",), exec_ms=10),),
    )
    tree.wait()
    assert venue(tree, "read-a", at="left", times=2) == "left"
    tree.wait(10)
    assert list(tree.cluster.state("left")["counters"]) == ["c"]


def test_a_deploy_may_switch_to_it_and_back(start):
    tree = start(policy="av")
    venue(tree, "read-a", at="left", times=3)
    tree.deploy(policy="adaptive")
    tree.wait()
    assert venue(tree, "longest", at="left") == "cloud"
    assert venue(tree, "look", at="left", times=2) == "left"
    tree.deploy(policy="av")
    tree.wait()
    assert venue(tree, "longest", at="left") == "left"


def test_every_replica_and_lead_has_a_reason_with_figures(start):
    tree = start()
    venue(tree, "read-a", at="left", times=2)
    venue(tree, "reserve", at="left", times=4)
    state = tree.cluster.state("left")
    assert "recent calls to read-a should save" in state["replicas"]["a"]["reason"]
    assert "recent writes to rooms" in state["replicas"]["b"]["reason"]
    assert "ms against" in state["replicas"]["rooms"]["lead_reason"]
    assert state["counters"]["a"]["calls_per_s"] == pytest.approx(2 / 60, rel=0.2)
    assert state["counters"]["rooms"]["leader_calls_per_s"] == pytest.approx(4 / 60, rel=0.2)
