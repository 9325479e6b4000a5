import re
import stat

import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from deploy.operate.backends import faults
from deploy.operate.record import Deployment, Member, Options
from deploy.operate.state import folder as state_module
from deploy.operate.state import prepare
from deploy.operate.state.folder import StateFolder, slug
from leafward.errors import InputError, LeafwardError
from leafward.model import Application, Caller, Collection, Fault, Node, Scenario

CLOUD, FOG, EDGE = Node("cloud"), Node("fog", "cloud", 3.0), Node("edge", "fog", 1.0, 88.0)
SEATS = Collection("seats", "strong", initial={"AZ204": b"\x01"})
SCENARIO = Scenario(nodes=(CLOUD, FOG, EDGE), collections=(SEATS,))


@pytest.fixture
def state(tmp_path):
    state = StateFolder(tmp_path / "state")
    state.create()
    return state


def install(state, scenario=SCENARIO, **options):
    prepare.install(state, scenario, Application(digest="d"), Options(**options), "local")


@given(st.text(), st.text())
def test_any_name_has_a_safe_slug_of_its_own(one, other):
    assert re.fullmatch(r"[a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?", slug(one))
    assert len({slug(one), slug(other), slug(one.upper())}) == len({one, other, one.upper()})


def test_the_scenario_in_force_comes_back_as_it_was(state):
    client = Caller("book", "edge", 0.5, {"big": 2**70, "raw": b"\xff"}, ("fog",))
    scenario = replace(SCENARIO, clients=(client,), positions={"fog": (45.5, 9.2)})
    state.save_scenario(scenario)
    assert state.scenario() == scenario


def test_a_folder_with_anothers_files_in_the_way_is_neither_used_nor_wiped(tmp_path):
    (tmp_path / "nodes").mkdir()
    with pytest.raises(InputError, match="'nodes' is in the way"):
        StateFolder(tmp_path).create()
    StateFolder(tmp_path).wipe()
    assert (tmp_path / "nodes").exists()


def test_a_newer_format_is_refused(state):
    (state.path / ".leafward-state").write_text('{"format": 2}')
    with pytest.raises(InputError, match="upgrade"):
        state.wipe()


def test_the_lock_keeps_a_second_command_out(state, monkeypatch):
    monkeypatch.setattr(state_module, "LOCK_PATIENCE_S", 0)
    with (
        state.locked(),
        pytest.raises(LeafwardError, match="another command"),
        StateFolder(state.path).locked(),
    ):
        pass


def test_tokens_are_private_and_outlive_a_resume_with_more_nodes(state):
    install(state, require_client_token=True)
    before = state.secrets("fog")
    more = replace(SCENARIO, nodes=(*SCENARIO.nodes, Node("new", "fog")))
    install(state, more, require_client_token=True)
    assert state.secrets("fog") == before
    new = state.secrets("new")
    assert (new.admin, new.client) == (before.admin, before.client)
    assert new.parent_link == before.token_for("new")
    assert stat.S_IMODE(state.secrets_file("new").stat().st_mode) == 0o600


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"nodes": (CLOUD, FOG)}, "'edge'"),
        ({"nodes": (CLOUD, FOG, Node("edge", "cloud"))}, "'edge'"),
        ({"nodes": (Node("dc"), Node("fog", "dc"), EDGE)}, "'cloud'"),
    ],
)
def test_a_resume_that_could_lose_data_is_refused(state, change, named):
    install(state)
    with pytest.raises(InputError, match=named):
        install(state, replace(SCENARIO, **change))
    assert state.scenario() == SCENARIO


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (Fault(0, "kill", "egde"), "Did you mean 'edge'"),
        (Fault(0, "kill", "controller"), "runs no controller"),
        (Fault(0, "cut", "cloud"), "no link to a parent"),
        (Fault(0, "link", "edge"), "say what to change"),
        (Fault(0, "link", "edge", latency_ms=float("nan")), "0 or more"),
        (Fault(0, "link", "edge", bandwidth_mbps=0), "above 0"),
        (Fault(0, "link", "edge", jitter_ms=2), "need netem"),
        (Fault(0, "link", "edge", loss_percent=2), "need netem"),
    ],
)
def test_a_fault_that_the_tree_cannot_have_is_refused(fault, cause):
    nodes = {"cloud": Member(), "edge": Member()}
    tree = Deployment(on="local", shaping="userspace", options=Options(), root="cloud", nodes=nodes)
    with pytest.raises(InputError, match=cause):
        faults.target(tree, fault)
