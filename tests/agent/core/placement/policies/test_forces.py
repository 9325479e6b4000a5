"""Figures worked out from the paper's equations, on its fog (34.1 ms) and edge (17.3 ms) links."""

from math import inf

from pytest import approx  # noqa: PT013

from agent.core.placement.policies import forces
from agent.core.placement.policies.forces import Branch


def test_elastic_force_is_rate_times_latency():
    assert forces.elastic(0.5, 34.1) == approx(17.05)


def test_buoyancy_is_mu_times_size_over_free_storage():
    assert forces.buoyancy(size_mb=1.5, free_mb=3, mu=4) == approx(2)
    assert forces.buoyancy(size_mb=1.5, free_mb=0, mu=4) == inf
    assert forces.buoyancy(size_mb=1.5, free_mb=inf, mu=4) == 0


def test_tension_folds_in_the_siblings_and_their_extra_hop():
    siblings = [Branch(34.1, 0.2), Branch(10, 0.1)]
    # Sibling forces 6.82 + 1, their extra hop 0.3 × 34.1, and 5 inherited.
    assert forces.tension(Branch(34.1, 1), siblings, 0, inherited=5) == approx(7.82 + 10.23 + 5)


def test_a_nodes_own_writers_pay_the_extra_hop_too():
    assert forces.tension(Branch(17.3, 1), [], own_writes_per_s=0.4, inherited=0) == approx(6.92)


def test_delegation_turns_on_the_published_inequality():
    child = Branch(34.1, 1)
    outside = forces.tension(child, [Branch(34.1, 0.2)], 0, inherited=5)
    # 34.1 − 6.82 − 5 > 2 + 6.82 + τ holds for τ below 13.46.
    assert forces.delegates(child, outside, buoyant=2, threshold=13.45)
    assert not forces.delegates(child, outside, buoyant=2, threshold=13.47)


def test_a_leader_is_recalled_only_past_the_threshold():
    leader = Branch(17.3, 0.1)
    assert not forces.recalls(leader, outside=2.72, threshold=1)
    assert forces.recalls(leader, outside=2.74, threshold=1)


def test_a_follower_needs_more_pull_than_buoyancy_and_threshold():
    # 0.1 × 17.3 = 1.73.
    assert forces.wants_follower(0.1, 17.3, buoyant=1, threshold=0.72)
    assert not forces.wants_follower(0.1, 17.3, buoyant=1, threshold=0.74)
