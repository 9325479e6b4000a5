import asyncio
import time
from functools import partial

import pytest

from agent import clock


@pytest.mark.parametrize("platform", ["linux", "darwin"])
async def test_timers_fire_in_order_and_never_early(monkeypatch, platform):
    if platform == "linux" and clock.sys.platform != "linux":
        pytest.skip("needs a timerfd")
    with monkeypatch.context() as patch:
        patch.setattr(clock.sys, "platform", platform)
        timers = clock.Timers()
    start, fired, done = clock.now(), [], asyncio.Event()
    times = [start + offset_ms / 1000 for offset_ms in (9, 2.5, 2.5, -1, 0.3, 2.5)]

    def note(index):
        fired.append((index, clock.now() >= times[index]))

    timers.call_at(start + 0.01, done.set)
    for index, at in enumerate(times):
        timers.call_at(at, partial(note, index))
    await done.wait()
    timers.close()
    assert fired == [(index, True) for index in (3, 4, 1, 2, 5, 0)]


@pytest.mark.skipif(not hasattr(time, "CLOCK_BOOTTIME"), reason="needs a clock for suspensions")
def test_time_counts_a_suspension_and_not_a_change_of_the_wall_clock(monkeypatch):
    real, before = time.clock_gettime, clock.now()
    jumps_s = {time.CLOCK_BOOTTIME: 600, time.CLOCK_REALTIME: -3600}
    monkeypatch.setattr(time, "clock_gettime", lambda which: real(which) + jumps_s.get(which, 0))
    monkeypatch.setattr(time, "time", lambda: time.clock_gettime(time.CLOCK_REALTIME))
    assert 600 <= clock.now() - before < 610
