import json

import pytest

from tests.releases.installs import HERE, RELEASES, TODAY
from tests.releases.surface import accepts, losses, survey


@pytest.fixture(scope="module")
def today(tmp_path_factory):
    return survey(TODAY, tmp_path_factory.mktemp("survey"))


@pytest.mark.parametrize("release", RELEASES)
@pytest.mark.slow
def test_nothing_that_was_released_is_gone(release, today):
    released = json.loads((HERE / release / "surface.json").read_text())
    assert list(losses(released, today)) == []


def test_a_removal_is_a_loss_and_an_addition_is_none():
    less = {"names": {"http": ["GET /a"]}, "signatures": {"f": ["a"]}}
    more = {"names": {"http": ["GET /a", "GET /b"], "new": []}, "signatures": {"f": ["a", "b="]}}
    assert list(losses(less, more)) == []
    assert list(losses(more, less)) == [
        "http: GET /b is gone",
        "f took ['a', 'b='], and now takes ['a']",
    ]


@pytest.mark.parametrize(
    ("new", "fits"),
    [
        ("a b= * c d=", True),
        ("a= b= e= * d= c= f=", True),
        ("a b= c= d=", True),
        ("a b= **rest", True),
        ("a b * c d=", False),
        ("a b= * c d", False),
        ("a b= * c", False),
        ("a b= * c d= e", False),
        ("a * b= c d=", False),
        ("a e= b= * c d=", False),
        ("z b= * c d=", False),
        ("_ b= * c d=", False),
    ],
)
def test_a_signature_may_change_only_so_that_every_released_call_still_fits(new, fits):
    assert accepts(new.split(), ["a", "b=", "*", "c", "d="]) == fits
