"""A task or thread that outlives its handler must not seem to write."""

from contextlib import suppress

import pytest

from leafward import AccessError, Reject
from leafward.testing import Sandbox

USES = [
    lambda ctx, held: ctx["c"],
    lambda ctx, held: held["n"],
    lambda ctx, held: held.update(late=1),
    lambda ctx, held: held.pop("n"),
    lambda ctx, held: held.increment("n"),
    lambda ctx, held: held.add("s", 1),
    lambda ctx, held: len(held),
    lambda ctx, held: next(iter(held)),
]


@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize("rejects", [False, True])
def test_using_a_collection_after_the_handler_has_ended_raises(use, rejects):
    box, kept = Sandbox({"c": {"n": 1}}), []

    def leak(ctx, request):
        kept.extend((ctx, ctx["c"]))
        ctx["c"].get("n")
        if rejects:
            raise Reject(409)

    with suppress(Reject):
        box.call(leak)
    with pytest.raises(AccessError, match="'leak' used collection 'c' after its handler had"):
        use(*kept)
    assert box["c"] == {"n": 1}
