"""The calls that a scenario's clients make, fixed before any is sent."""

from collections.abc import Iterator
from itertools import repeat
from math import log
from operator import attrgetter
from random import Random
from typing import Any

from msgspec.structs import replace

from deploy.experiment.results import PlannedCall
from leafward.errors import InputError
from leafward.model import Caller, Function, Scenario

MAX_CALLS = 20_000_000
"""A run keeps every call and its result in memory, at about 250 bytes each."""


def plan_calls(scenario: Scenario, duration_s: float, seed: int) -> list[PlannedCall]:
    """Poisson arrivals in [0, `duration_s`), in order of time.

    Each client draws from its own stream, so a longer run, or one with more clients after these,
    starts with the same calls.
    """
    expected = total_rate(scenario) * duration_s
    if expected > MAX_CALLS:
        raise InputError(
            f"this load comes to about {expected:,.0f} calls, and one run takes at most "
            f"{MAX_CALLS:,}: lower the rate or the duration"
        )
    functions = {function.name: function for function in scenario.functions}
    partitioned = scenario.partitioned_functions()
    calls: list[PlannedCall] = []
    for client, caller in scenario.named_clients().items():
        payload = payload_for(functions[caller.function], client, caller.payload)
        names = (
            _partitions(caller, client, seed) if caller.function in partitioned else repeat(None)
        )
        calls.extend(
            PlannedCall(at_s, client, caller.function, _place(caller, at_s), payload, next(names))
            for at_s in _arrivals(caller.rate, duration_s, Random(f"{seed}/{client}"))
        )
    return sorted(calls, key=attrgetter("planned_s"))


def payload_for(function: Function, client: str, given: Any = None) -> Any:
    """A synthetic writer changes one key for each client, so it has to be told who calls."""
    return {"client": client} if given is None and function.handler is None else given


def total_rate(scenario: Scenario) -> float:
    return sum(caller.rate for caller in scenario.clients)


def at_rate(scenario: Scenario, rate: float) -> Scenario:
    """The same clients in the same proportions, making `rate` calls a second in all."""
    if (total := total_rate(scenario)) == 0:
        raise InputError("there is no rate to scale: give the scenario `clients` with a `rate`")
    clients = tuple(replace(caller, rate=caller.rate * rate / total) for caller in scenario.clients)
    return replace(scenario, clients=clients)


def _arrivals(rate: float, duration_s: float, stream: Random) -> Iterator[float]:
    # Of Random's methods, only `random` is promised to stay the same between Python versions.
    # Rounding to a microsecond hides the last bit in which two platforms' `log` may differ.
    at_s = 0.0
    while rate > 0:
        at_s -= log(1 - stream.random()) / rate
        if (rounded := round(at_s, 6)) >= duration_s:
            return
        yield rounded


def _partitions(caller: Caller, client: str, seed: int) -> Iterator[str]:
    """From a stream of their own, so that the times of calls do not depend on them."""
    stream = Random(f"{seed}/{client}/partitions")
    while True:
        yield caller.partition_at(client, int(stream.random() * caller.partitions))


def _place(caller: Caller, at_s: float) -> str:
    if not caller.moves_to:
        return caller.node
    stops = (caller.node, *caller.moves_to)
    return stops[int(at_s / caller.move_every_s) % len(stops)]
