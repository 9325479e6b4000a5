"""Prints a trace of buses that cross a city, with their riders and their control room.

The city is a square of 6 by 6 cells with an edge in each, and each quarter of it has a fog.
"""

import argparse
import csv
import json
import sys
from collections.abc import Iterator
from random import Random
from typing import Any, NamedTuple, TextIO

CELLS, DISTRICT = 6, 3
CELL_KM = 1.2
CITY_KM = CELLS * CELL_KM

REPORT_EVERY_S = 10
STOP_EVERY_KM = 0.4
ASKED_EVERY_S = 20
"""On average, by someone at one of the next `ASKED_AHEAD` stops."""
ASKED_AHEAD = 8
INSTRUCTED_EVERY_S = 600


class Call(NamedTuple):
    time: float
    node: str
    function: str
    payload: dict[str, Any]


class Line:
    """From one side of the city to the other and back, with one turn onto a cross street."""

    def __init__(self, random: Random) -> None:
        self._street, self._turn, self._last = (random.uniform(0, CITY_KM) for _ in range(3))
        self._runs_north = random.random() < 0.5
        self._jog_km = abs(self._last - self._street)
        self.length_km = CITY_KM + self._jog_km

    def edge_at(self, driven_km: float) -> str:
        km = self.length_km - abs(driven_km % (2 * self.length_km) - self.length_km)
        jogged_km = min(max(km - self._turn, 0), self._jog_km)
        along = km - jogged_km
        across = self._street + (jogged_km if self._last > self._street else -jogged_km)
        x, y = (across, along) if self._runs_north else (along, across)
        column, row = (min(int(each / CELL_KM), CELLS - 1) for each in (x, y))
        fog = row // DISTRICT * (CELLS // DISTRICT) + column // DISTRICT
        return f"edge-{fog + 1}-{row % DISTRICT * DISTRICT + column % DISTRICT + 1}"


def shift(line: Line, duration_s: int, random: Random) -> Iterator[Call]:
    """All the calls that name one bus, a second at a time."""
    km, kmh, leaves_s = random.uniform(0, 2 * line.length_km), 25.0, 0.0
    stop_km = km + random.uniform(0, STOP_EVERY_KM)
    beat, lag_s = random.randrange(REPORT_EVERY_S), random.random()
    aboard: list[dict[str, str]] = []
    for second in range(duration_s):
        now, here = second + lag_s, line.edge_at(km)
        if second % REPORT_EVERY_S == beat:
            yield Call(now, here, "report", {"at_s": second, "km": round(km, 3)})
        if random.random() < 1 / ASKED_EVERY_S:
            ahead_km = stop_km + STOP_EVERY_KM * random.randrange(ASKED_AHEAD)
            asked = {"km": round(ahead_km, 3)}
            yield Call(second + random.random(), line.edge_at(ahead_km), "arrival", asked)
        if random.random() < 1 / INSTRUCTED_EVERY_S:
            yield Call(second + random.random(), "cloud", "instruct", {"text": "Hold for 1 min"})
        if km >= stop_km:
            taps = _exchange(aboard, random)
            yield from (Call(now + 2 * n, here, "tap", tap) for n, tap in enumerate(taps, start=1))
            kmh, leaves_s = random.uniform(15, 35), now + 10 + 2 * len(taps)
            stop_km += STOP_EVERY_KM
        elif now >= leaves_s:
            km += kmh / 3600


def _exchange(aboard: list[dict[str, str]], random: Random) -> list[dict[str, str]]:
    """Some riders leave and others board. Each taps."""
    leaving = [rider for rider in aboard if random.random() < 0.15]
    boarding = [
        {"card": f"{random.getrandbits(40):010x}", "fare": random.choice(["adult", "reduced"])}
        for _ in range(random.randrange(5))
    ]
    aboard[:] = [rider for rider in aboard if rider not in leaving] + boarding
    return leaving + boarding


def write_trace(file: TextIO, buses: int, minutes: int, seed: int) -> None:
    random = Random(seed)
    lines = [Line(random) for _ in range(-(-buses // 5))]
    rows = [
        (round(call.time, 3), f"bus-{bus + 1}", call.node, call.function, json.dumps(call.payload))
        for bus in range(buses)
        for call in shift(lines[bus % len(lines)], 60 * minutes, random)
    ]
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(["time", "partition", "node", "function", "payload"])
    writer.writerows(sorted(rows))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--buses", type=int, default=60)
    parser.add_argument("--minutes", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    write_trace(sys.stdout, **vars(parser.parse_args()))
