import pytest

from leafward.model import Collection, Function
from leafward.values import pack

COLLECTIONS = (
    Collection("carts", "strong", partitioned=True),
    Collection("wallets", "strong", partitioned=True, initial={"left": pack(100)}),
    Collection("trails", "eventual", partitioned=True),
)
FUNCTIONS = (
    *(Function(f"edit-{c.name}", "story.py:act", writes=(c.name,)) for c in COLLECTIONS),
    *(Function(f"read-{c.name}", "story.py:act", reads=(c.name,)) for c in COLLECTIONS),
    Function("shop", "story.py:act", writes=("carts", "trails", "searches")),
)


@pytest.fixture
def make_tree(make_tree):
    def make(*arguments, extra=((), ()), **options):
        extra = (*COLLECTIONS, *extra[0]), (*FUNCTIONS, *extra[1])
        return make_tree(*arguments, extra=extra, **options)

    return make
