import asyncio
import time

from agent.api.admission import Admission


async def test_a_burst_starts_in_order_and_leaves_the_loop_its_turns():
    started, done = [], asyncio.Event()

    def start(call):
        time.sleep(0.011)
        started.append(call)
        if call == 5:
            done.set()

    admission = Admission(start)
    for call in range(6):
        admission.admit(call)
    assert len(started) <= 2
    await asyncio.sleep(0)
    assert len(started) <= 4
    await done.wait()
    assert started == list(range(6))
    assert not admission.is_behind()
