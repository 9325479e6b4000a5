"""The shaper has no clock, so these run in exact, virtual time."""

from math import inf

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from agent.links import frames
from agent.links.frames import Dial, Figures
from agent.links.shaper import Shaper

EDGE = Figures("userspace", 17.3, 88)


def arrivals(shaper, now=0.0, until=inf):
    """(time, kind, content) for each part that comes out."""
    out = []
    while (now := max(now, shaper.next_at())) < until:
        out += [(now, *part) for part in frames.parts(shaper.take(now))]
    return out


def put(shaper, content, now):
    shaper.put(frames.part(frames.MESSAGE, content), now)


def put_bulk(shaper, content):
    shaper.put_bulk(content, frames.SLICE, frames.LAST_SLICE)


def test_a_part_takes_the_latency_and_its_size_over_the_bandwidth():
    shaper = Shaper(EDGE)
    put(shaper, bytes(1_000_000), 0)
    assert shaper.take(0.108) == b""
    assert arrivals(shaper)[0][0] == pytest.approx(0.0173 + 8 / 88, abs=1e-5)
    assert shaper.queued_bytes == 0


def test_order_holds_when_the_link_gets_faster():
    shaper = Shaper(EDGE)
    put(shaper, b"first", 0)
    shaper.set(Figures("userspace", 1, None))
    put(shaper, b"second", 0.001)
    assert [content for _, _, content in arrivals(shaper)] == [b"first", b"second"]


def test_bulk_fills_the_link_and_arrives_whole():
    shaper, content = Shaper(EDGE), bytes(range(250)) * 4000
    put_bulk(shaper, content)
    times, kinds, pieces = zip(*arrivals(shaper), strict=True)
    assert b"".join(pieces) == content
    assert kinds == (frames.SLICE,) * (len(kinds) - 1) + (frames.LAST_SLICE,)
    assert times[-1] == pytest.approx(0.0173 + 8 / 88, rel=0.01)
    assert shaper.bulk_bytes == 0


@pytest.mark.parametrize("mbps", [2, 88, 1000])
def test_a_call_overtakes_bulk(mbps):
    shaper = Shaper(Figures("userspace", 10, mbps))
    put_bulk(shaper, bytes(mbps * 25_000))
    arrivals(shaper, until=0.05)
    put(shaper, b"call", 0.05)
    rest = arrivals(shaper, now=0.05)
    (arrived,) = (at for at, _, content in rest if content == b"call")
    assert 0.06 <= arrived < 0.073
    assert rest[-1][0] > 0.2


def test_under_netem_only_bulk_is_held_back_and_it_stays_under_the_rate():
    shaper = Shaper(Figures("netem", 17.3, 88))
    put_bulk(shaper, bytes(11_000_000))
    put(shaper, b"call", 0)
    parts = arrivals(shaper)
    assert parts[0] == (0, frames.MESSAGE, b"call")
    assert 1.05 < parts[-1][0] < 1.15


@settings(derandomize=True)
@given(st.binary(max_size=40))
def test_any_bytes_are_parts_or_malformed(frame):
    try:
        parts = list(frames.parts(frame))
    except ValueError:
        return
    assert b"".join(frames.part(*part) for part in parts) == frame


@settings(derandomize=True)
@given(st.text())
def test_any_name_crosses_in_a_header(name):
    header = Dial(name, EDGE).to_header()
    assert header.isascii()
    assert header.isprintable()
    assert Dial.from_header(header) == Dial(name, EDGE)
