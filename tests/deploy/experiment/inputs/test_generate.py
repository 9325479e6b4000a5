from collections import Counter
from pathlib import Path
from statistics import mean

import pytest
from typer.testing import CliRunner

from deploy.cli.inputs import commands
from deploy.experiment.inputs.generate import built_in, generate
from leafward.errors import InputError
from leafward.scenario import load, parse, to_document

CASE = Path(__file__).parents[5] / "shared/cases/n111-dense.json"


def test_the_workload_has_the_papers_distributions():
    scenario = generate(functions=4000, collections=4000, clients=4000, mix="er")
    assert mean(c.size_mb for c in scenario.collections) == pytest.approx(1, rel=0.06)
    assert mean(f.exec_ms for f in scenario.functions) == pytest.approx(279, rel=0.06)
    assert mean(len(set(f.collections)) for f in scenario.functions) == pytest.approx(1.5, abs=0.04)
    assert mean(bool(f.writes) for f in scenario.functions) == 0.2
    assert mean(c.rate for c in scenario.clients) == pytest.approx(0.1, rel=0.06)
    assert mean(c.node.startswith("edge") for c in scenario.clients) == pytest.approx(0.7, abs=0.03)
    calls = Counter(c.function for c in scenario.clients)
    assert calls["f0"] / calls["f1"] == pytest.approx(2**1.2, rel=0.2)
    total = sum(c.size_mb for c in scenario.collections)
    assert [node.storage_mb / total for node in scenario.nodes[1:3]] == pytest.approx([0.5, 0.3])


@pytest.mark.skipif(not CASE.exists(), reason="the shared cases are absent")
def test_it_agrees_with_an_independent_generator():
    theirs, ours = load(CASE), generate(functions=100, clients=2000)

    def figures(scenario):
        clients = scenario.clients
        popular = mean(c.function in ("f0", "f1", "f2") for c in clients)
        return [mean(c.rate for c in clients), mean("edge" in c.node for c in clients), popular]

    def links(scenario):
        return [(n.name, n.parent, n.latency_ms, n.bandwidth_mbps, n.speed) for n in scenario.nodes]

    assert figures(ours) == pytest.approx(figures(theirs), rel=0.1)
    assert links(ours) == links(theirs)


@pytest.mark.parametrize(("mix", "strong"), [("er", 0), ("SR", 10), ("mix", 5)])
def test_every_mix_is_a_valid_scenario(mix, strong):
    scenario = generate(branching=3, functions=50, mix=mix, moving=True)
    assert parse(to_document(scenario)) == scenario
    assert sum(c.strong for c in scenario.collections) == strong


def test_moving_changes_nothing_but_the_moves():
    static, moving = built_in(), generate(moving=True)
    assert static.functions == moving.functions != generate(seed=1).functions
    assert [c.node for c in static.clients] == [c.node for c in moving.clients]
    assert {len({c.node, *c.moves_to}) for c in moving.clients} == {2, 3, 4}
    assert all(stop[0] == c.node[0] for c in moving.clients for stop in c.moves_to)


def test_a_bad_argument_is_named():
    with pytest.raises(InputError, match="writer-share is 2"):
        generate(writer_share=2)


def test_the_commands_put_a_workload_on_an_imported_tree(tmp_path):
    sites, tree, whole = (str(tmp_path / name) for name in ("s.csv", "t.yaml", "w.json"))
    Path(sites).write_text("name,parent,storage_mb\ntop,,\nno,top,7\n007,no,\n")
    for line in (
        ["import", "topology", sites, "-o", tree],
        ["generate", "--topology", tree, "-o", whole],
    ):
        assert CliRunner().invoke(commands, line).exit_code == 0
    scenario = load(whole)
    total = sum(c.size_mb for c in scenario.collections)
    assert {n.name: n.storage_mb for n in scenario.nodes[1:]} == pytest.approx(
        {"no": 7, "007": total * 0.3}
    )
    assert {client.node for client in scenario.clients} == {"no", "007"}


@pytest.mark.parametrize("command", [["generate", "--topology"], ["import", "topology"]])
def test_a_scenario_is_not_written_over_the_network_that_it_is_made_from(tmp_path, command):
    sites, text = tmp_path / "sites.csv", "id,parent\ntop,\nleaf,top\n"
    sites.write_text(text)
    error = CliRunner().invoke(commands, [*command, str(sites), "--out", str(sites)]).exception
    assert isinstance(error, InputError)
    assert "is the file being imported" in str(error)
    assert sites.read_text() == text


def test_both_kinds_gives_each_function_one_of_each_and_changes_nothing_else():
    plain, both = generate(functions=50), generate(functions=50, both_kinds=True)
    strong = {collection.name: collection.strong for collection in both.collections}
    assert parse(to_document(both)) == both
    assert (both.nodes, both.collections, both.clients) == (
        plain.nodes,
        plain.collections,
        plain.clients,
    )
    for before, after in zip(plain.functions, both.functions, strict=True):
        assert sorted(strong[name] for name in after.collections) == [False, True]
        assert (after.exec_ms, bool(after.writes)) == (before.exec_ms, bool(before.writes))
    with pytest.raises(InputError, match="needs both kinds"):
        generate(mix="er", both_kinds=True)
