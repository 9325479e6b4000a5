"""When each waiting call is attempted, and how many are at once.

Each target has a lane for first attempts and one for later ones, so calls that keep failing do not
hold up fresh ones. One timer serves all lanes, and a call costs nothing until it is due.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from heapq import heappop, heappush
from itertools import count
from math import inf

from agent.core.catalogue import Catalogue
from agent.core.clock import Clock

WIDEST_LANE = 256
STEP = 64
"""Calls of one lane that are started in one event."""
PAUSE_S = 0.001
"""Between two steps, for clients to have a turn."""

Lane = tuple[str, bool]
"""A function, and whether its calls have been attempted before."""


@dataclass(eq=False)
class Timetable:
    _clock: Clock
    _catalogue: Catalogue
    _now: Callable[[], float]
    """The time that turns go by. Call `wake` if it has jumped."""
    _start: Callable[[str, Lane], None]
    """The call takes up a place in its lane until `vacate`."""
    _is_paused: Callable[[], bool] = lambda: False
    """Call `wake` once it no longer is."""

    def __post_init__(self) -> None:
        self._lanes: dict[Lane, list[tuple[float, int, str]]] = {}
        self._turns: dict[str, int] = {}
        """By call. An entry of a lane with another number has been cancelled."""
        self._numbers = count()
        self._busy: Counter[Lane] = Counter()
        self._alarms: list[float] = []
        self._stepped = -inf

    def __contains__(self, call_id: str) -> bool:
        return call_id in self._turns

    def put(self, call_id: str, lane: Lane, at: float) -> None:
        """In place of any turn that it had."""
        number = self._turns[call_id] = next(self._numbers)
        heappush(self._lanes.setdefault(lane, []), (at, number, call_id))
        self._set_alarm(at)

    def cancel(self, call_id: str) -> None:
        self._turns.pop(call_id, None)

    def vacate(self, lane: Lane) -> None:
        self._busy[lane] -= 1
        if queue := self._lanes.get(lane):
            self._set_alarm(queue[0][0])

    def wake(self) -> None:
        width = self._width()
        heads = (queue[0][0] for lane, queue in self._lanes.items() if self._busy[lane] < width)
        self._set_alarm(min(heads, default=inf))

    def _width(self) -> int:
        """Together the lanes leave half of `calls_in_flight` to clients."""
        share = self._catalogue.limits.calls_in_flight // 2 // max(1, len(self._lanes))
        return max(1, min(WIDEST_LANE, share))

    def _set_alarm(self, at: float) -> None:
        now = self._clock.now
        wait_s = max(0.0, at - self._now(), self._stepped + PAUSE_S - now)
        if now + wait_s + PAUSE_S / 2 < (self._alarms[0] if self._alarms else inf):
            heappush(self._alarms, now + wait_s)
            self._clock.after(wait_s, self._step)

    def _step(self) -> None:
        heappop(self._alarms)
        self._stepped, now = self._clock.now, self._now()
        if self._is_paused():
            return
        width = self._width()
        for lane, queue in list(self._lanes.items()):
            for _ in range(STEP):
                if not queue or queue[0][0] > now or self._busy[lane] >= width:
                    break
                _, number, call_id = heappop(queue)
                if self._turns.get(call_id) == number:
                    del self._turns[call_id]
                    self._busy[lane] += 1
                    self._start(call_id, lane)
            if not queue:
                del self._lanes[lane]
        self.wake()
