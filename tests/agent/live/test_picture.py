import pytest

from agent.live.picture import DECISIONS, Picture

PARENTS = {"cloud": None, "fog": "cloud", "mist": "fog", "edge": "mist", "kiosk": "cloud"}


def survey(parents=PARENTS, at=100.0, absent=(), linked=(), booted_at=0.0, calls=0):
    counters = {"accepted": calls, "answered": calls, "run": calls, "failed": 0}
    return {
        name: {
            "node": {"name": name, "parent": parent},
            "at": at,
            "booted_at": booted_at,
            "children": {
                child: child not in absent or child in linked
                for child in parents
                if parents[child] == name
            },
            "state": {},
            "calls": counters | {"latency_ms_sum": 20.0 * calls},
            "served": {"cloud": (calls, 30.0 * calls), "kiosk": (calls, 10.0 * calls)},
            "decisions": [],
        }
        for name, parent in parents.items()
        if name not in absent
    }


def health(drawn):
    return {node.name: node.health for node in drawn["nodes"] if node.health != "up"}


def test_all_below_a_node_that_is_away_stay_in_the_picture():
    picture = Picture("cloud")
    assert picture.learn(survey())
    assert not picture.learn(survey())
    for at in (101, 102):
        drawn = picture.update(survey(at=at, absent={"fog", "mist", "edge"}))
        assert health(drawn) == {"fog": "away", "mist": "beyond", "edge": "beyond"}
    tiers = {node.name: node.tier for node in drawn["nodes"]}
    assert tiers == {"cloud": "cloud", "fog": "fog", "mist": "fog", "edge": "edge", "kiosk": "edge"}
    assert health(picture.update(survey(at=103))) == {}


def test_a_node_that_has_its_link_but_gives_no_answer_is_silent():
    drawn = Picture("cloud").update(survey(absent={"kiosk"}, linked={"kiosk"}))
    assert health(drawn) == {"kiosk": "silent"}


def test_a_drained_node_is_forgotten():
    picture = Picture("cloud")
    picture.update(survey())
    left = {name: parent for name, parent in PARENTS.items() if name != "edge"}
    picture.update(survey(left, at=101))
    drawn = picture.update(survey(left, at=102, absent={"fog", "mist"}))
    assert {node.name for node in drawn["nodes"]} == set(left)


def test_a_node_that_joined_elsewhere_is_drawn_once_under_its_new_parent():
    reports = survey(PARENTS | {"kiosk": "mist"})
    reports["cloud"]["children"]["kiosk"] = False
    nodes = Picture("cloud").update(reports)["nodes"]
    assert [(n.parent, n.health) for n in nodes if n.name == "kiosk"] == [("mist", "up")]


def test_rates_are_summed_by_tier():
    picture = Picture("cloud")
    assert picture.update(survey(calls=1000))["history"][-1]["tiers"] == {}
    drawn = picture.update(survey(at=102, calls=1006))
    assert drawn["served_ms"] == {"cloud": 30, "edge": 10}
    sample = drawn["history"][-1]
    assert {tier: r.run for tier, r in sample["tiers"].items()} == {"cloud": 3, "fog": 6, "edge": 6}
    assert (sample["all"].entered, sample["all"].latency_ms) == (15, 20)


@pytest.mark.parametrize("later", [{"at": 102, "booted_at": 101.0}, {"at": 900, "calls": 2000}])
def test_no_rate_spans_a_restart_or_a_long_gap(later):
    picture = Picture("cloud")
    picture.update(survey(calls=1000))
    assert all(node.rates is None for node in picture.update(survey(**later))["nodes"])


def test_decisions_are_ordered_by_age_and_a_busy_collection_hides_no_other():
    reports = survey()
    reports["fog"]["decisions"] = [(95 - i / 100, "busy", "copy", "") for i in range(2 * DECISIONS)]
    reports["cloud"]["decisions"] = [(10, "quiet", "lead", "")]
    reports["edge"] |= {"at": 50, "decisions": [(49, "busy", "drop", "its clock is slow")]}
    decisions = Picture("cloud").update(reports)["decisions"]
    assert len(decisions) == DECISIONS + 1
    assert (decisions[0]["node"], decisions[-1]["collection"]) == ("edge", "quiet")
