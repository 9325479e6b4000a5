import pytest

from deploy.experiment.load.ramp import MAX_RATE, search


@pytest.mark.parametrize("limit", [10, 11, 19, 640, 1234.5, 99_000])
def test_the_search_ends_just_under_the_limit_and_never_far_over_it(limit):
    tried = []
    found = search(10, lambda rate: tried.append(rate) or rate <= limit)
    assert limit / 1.1 <= found <= limit
    assert max(tried) <= 2 * limit
    assert len(tried) < 20


def test_a_tree_that_never_gives_way_ends_the_search_too():
    assert search(10, lambda rate: True) == MAX_RATE
