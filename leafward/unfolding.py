"""A scenario as planners see it: with the busiest partitions written out, and no others.

The partition `alice` of `carts` becomes the collection `carts/alice`, and the calls to `add` that
name it become calls to the function `add/alice`. Every other partition stays at the root.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from heapq import nlargest
from math import fsum
from typing import NamedTuple

from msgspec.structs import replace

from leafward.model import Caller, Collection, Function, Scenario
from leafward.partitions import join

UNNAMED = ""
"""As a client's partition: many, each too quiet to have been named."""


class Unfolded(NamedTuple):
    scenario: Scenario
    unplanned_rate: float
    """Calls a second to the partitions that are left at the root."""


def unfold(scenario: Scenario) -> Unfolded:
    families = {each.name: each for each in scenario.collections if each.partitioned}
    if not families:
        return Unfolded(scenario, 0.0)
    partitioned = scenario.partitioned_functions()
    functions = {function.name: function for function in scenario.functions}
    whole = {each.name: each for each in scenario.collections if not each.partitioned}
    callers = list(_by_partition(scenario, partitioned))
    busiest = _busiest(callers, scenario.tuning.partitions_planned)

    collections = dict(whole)
    planned = {name: each for name, each in functions.items() if name not in partitioned}
    clients = [client for client in scenario.clients if client.function not in partitioned]
    for caller in callers:
        function, partition = functions[caller.function], caller.partition or UNNAMED
        if partition in busiest:
            for family in filter(None, map(families.get, function.collections)):
                name = join(family.name, partition)
                collections[name] = replace(family, name=name, partitioned=False)
            function = _of_partition(function, partition, families)
        elif function.is_writer and any(
            whole[c].strong for c in function.collections if c in whole
        ):
            # Wherever its partition is, this call runs at a leader that is still to be placed.
            function = _without(function, families)
        else:
            continue
        planned[function.name] = function
        clients.append(Caller(function.name, caller.node, caller.rate))
    unfolded = replace(
        scenario,
        collections=tuple(collections.values()),
        functions=tuple(planned.values()),
        clients=tuple(clients),
    )
    return Unfolded(unfolded, fsum(c.rate for c in callers if c.partition not in busiest))


def _by_partition(scenario: Scenario, partitioned: set[str]) -> Iterator[Caller]:
    """Callers of one partition each. Of those that clients own, only enough to fill a plan."""
    room = scenario.tuning.partitions_planned
    named = [pair for pair in scenario.named_clients().items() if pair[1].function in partitioned]
    for name, client in sorted(named, key=lambda pair: -pair[1].rate / (pair[1].partitions or 1)):
        if client.partition is not None:
            yield client
        elif client.rate > 0:
            owned = client.partitions or 1
            count, each = min(owned, room), client.rate / owned
            room -= count
            for index in range(count):
                partition = client.partition_at(name, index)
                yield Caller(client.function, client.node, each, partition=partition)
            if count < owned:
                yield replace(client, rate=each * (owned - count), partition=UNNAMED)


def _busiest(callers: Iterable[Caller], most: int) -> set[str]:
    rates: dict[str, float] = defaultdict(float)
    for caller in callers:
        if caller.partition:
            rates[caller.partition] += caller.rate
    return set(nlargest(most, rates, key=rates.__getitem__))


def _of_partition(function: Function, partition: str, families: dict[str, Collection]) -> Function:
    def named(names: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(join(name, partition) if name in families else name for name in names)

    name = join(function.name, partition)
    return replace(function, name=name, reads=named(function.reads), writes=named(function.writes))


def _without(function: Function, families: dict[str, Collection]) -> Function:
    reads = tuple(name for name in function.reads if name not in families)
    writes = tuple(name for name in function.writes if name not in families)
    # It stays a writer, even if all that it wrote was a partition.
    return replace(function, reads=(), writes=writes + reads)
