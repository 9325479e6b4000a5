"""No frame and no bookmark gives anything but a value or a ValueError."""

from contextlib import suppress
from typing import get_args

import msgpack
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from agent.core import bookmark, messages
from agent.core.bookmark import Bookmark

SEEDED = settings(derandomize=True, max_examples=300, deadline=None)
VALUES = st.recursive(
    st.none() | st.integers(-(2**63), 2**64 - 1) | st.floats() | st.text(max_size=4) | st.binary(),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.text(max_size=3), inner),
    max_leaves=8,
)
TAGS = [kind.__name__ for kind in get_args(messages.Message)]
COUNTS = st.integers(0, 2**48)


@SEEDED
@given(
    st.binary()
    | st.builds(lambda t, v: msgpack.packb([t, *v]), st.sampled_from(TAGS), st.lists(VALUES))
)
def test_a_frame_is_a_message_or_refused(frame):
    with suppress(ValueError):
        assert isinstance(messages.decode(frame), messages.Message)


def test_a_frame_nested_without_end_is_refused():
    with pytest.raises(ValueError, match="malformed"):
        messages.decode(b"\x92\xa4Note" + b"\x91" * 1_000_000)


@SEEDED
@given(
    st.dictionaries(st.text(max_size=8), st.dictionaries(COUNTS, COUNTS, max_size=4), max_size=8)
)
def test_a_bookmark_comes_back_as_it_left(marks):
    assert bookmark.decode(bookmark.encode(Bookmark(marks))) == Bookmark(marks)


@SEEDED
@given(st.text(), st.integers(0, 40))
def test_a_damaged_bookmark_is_a_bookmark_or_refused(noise, at):
    text = bookmark.encode(Bookmark({"seats": {0: 7}, "searches": {2**40: 3}}))
    with suppress(ValueError):
        assert isinstance(bookmark.decode(text[:at] + noise + text[at + 1 :]), Bookmark)


@pytest.mark.parametrize(
    "text", ["", "é", "A" * 5000, "k4DCAg=="], ids=["empty", "text", "long", "newer"]
)
def test_what_is_not_a_bookmark_is_refused(text):
    with pytest.raises(ValueError, match="bookmark"):
        bookmark.decode(text)
