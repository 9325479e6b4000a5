"""A plan, for people to read."""

from collections import Counter, defaultdict
from collections.abc import Iterable

from leafward.columns import aligned
from leafward.cost import CostModel, cloud_ms
from leafward.model import Scenario
from leafward.partitions import split
from leafward.plan import Assignment, Plan
from leafward.scenario.mistakes import listed

_MOST_ROWS = 40
_MOST_NAMES = 4
_TIERS = "edge", "fog", "cloud"


def describe(scenario: Scenario, plan: Plan) -> str:
    """The verdict, each function's latency against cloud-only, and where the replicas are."""
    costs = CostModel(scenario)
    tables = _functions(costs, plan), _collections(costs, plan), _overfilled(costs, plan)
    parts = _verdict(plan), *tables, _unplanned(costs)
    return "\n\n".join(part for part in parts if part)


def _verdict(plan: Plan) -> str:
    status = "proved optimal" if plan.status == "optimal" else "feasible"
    if plan.overfilled:
        status += " if nodes had no compute budgets"
    figures = f"objective {plan.objective:.6f}"
    if plan.status != "optimal" and plan.bound is not None and plan.objective:
        gap = 1 - plan.bound / plan.objective
        figures += f", bound {plan.bound:.6f} (gap {gap:.2%})"
    replicas = sum(map(len, plan.replicas.values()))
    return (
        f"{plan.planner}: {status}, in {plan.solve_s:.2f} s\n"
        f"{figures}, replicas {replicas:,} ({plan.storage_mb:,.1f} MB)"
    )


def _functions(costs: CostModel, plan: Plan) -> str:
    calls: dict[str, list[Assignment]] = defaultdict(list)
    rates: dict[str, float] = defaultdict(float)
    for each in plan.schedule:
        if rate := costs.rates.get(each.function, {}).get(each.source):
            function, _ = split(each.function)
            calls[function].append(each)
            rates[function] += rate
    if not calls:
        return "" if costs.unplanned_rate else "No client makes calls."
    busiest = sorted(calls, key=lambda name: -rates[name])
    rows = _shortened(
        [_latencies(costs, name, calls[name]) for name in busiest[:_MOST_ROWS]], len(calls)
    )
    label = "planned calls" if costs.unplanned_rate else "all calls"
    rows.append(_latencies(costs, label, [each for name in calls for each in calls[name]]))
    header = "function", "calls/s", "mean ms", "cloud-only ms", "change", "runs at"
    return aligned([header, *rows], right=range(1, 5))


def _latencies(costs: CostModel, label: str, calls: list[Assignment]) -> tuple[str, ...]:
    tiers: dict[str, float] = defaultdict(float)
    planned = at_cloud = 0.0
    for each in calls:
        rate = costs.rates[each.function][each.source]
        planned += rate * costs.call_ms(each)
        at_cloud += rate * cloud_ms(costs.tree, costs.functions[each.function], each.source)
        tiers[costs.tree.tier(each.node)] += rate
    total = sum(tiers.values())
    change = f"{planned / at_cloud - 1:+z.1%}" if at_cloud else "-"
    shares = (f"{tier} {tiers[tier] / total:.0%}" for tier in _TIERS if tiers[tier])
    means = f"{planned / total:,.1f}", f"{at_cloud / total:,.1f}"
    return label, f"{total:,.3f}", *means, change, ", ".join(shares)


def _collections(costs: CostModel, plan: Plan) -> str:
    declared: dict[str, list[str]] = defaultdict(list)
    for name in costs.collections:
        declared[split(name)[0]].append(name)
    most_copied = sorted(
        declared.values(), key=lambda names: -sum(len(plan.replicas[name]) for name in names)
    )
    rows = [_placement(costs, plan, names) for names in most_copied[:_MOST_ROWS]]
    header = "collection", "consistency", "MB", "leader", "replicas"
    return aligned([header, *_shortened(rows, len(most_copied))], right=[2]) if rows else ""


def _placement(costs: CostModel, plan: Plan, names: list[str]) -> tuple[str, ...]:
    """Of a whole collection, or summed over the planned partitions of one."""
    first = costs.collections[names[0]]
    if len(names) == 1:
        label, leaders = first.name, plan.leaders.get(first.name, "-")
        replicas = listed(plan.replicas[first.name], _MOST_NAMES)
    else:
        label = f"{split(first.name)[0]} ({len(names):,} partitions)"
        leaders = _by_tier(costs, (plan.leaders[name] for name in names if first.strong))
        replicas = _by_tier(costs, (node for name in names for node in plan.replicas[name]))
    return label, first.consistency, f"{first.size_mb:,.3f}", leaders, replicas


def _by_tier(costs: CostModel, nodes: Iterable[str]) -> str:
    counts = Counter(map(costs.tree.tier, nodes))
    return ", ".join(f"{tier} {counts[tier]:,}" for tier in _TIERS if counts[tier]) or "-"


def _overfilled(costs: CostModel, plan: Plan) -> str:
    budget = {name: costs.budget[costs.paths.index[name]] for name in plan.overfilled}
    fullest = sorted(budget, key=lambda name: budget[name] / plan.overfilled[name])
    rows: list[tuple[str, ...]] = [
        (name, f"{plan.overfilled[name]:,.2f}", f"{budget[name]:,.2f}")
        for name in fullest[:_MOST_ROWS]
    ]
    header = "overfilled node", "work, cores", "budget, cores"
    return aligned([header, *_shortened(rows, len(fullest))], right=[1, 2]) if rows else ""


def _unplanned(costs: CostModel) -> str:
    if not costs.unplanned_rate:
        return ""
    return (
        f"Only the {costs.scenario.tuning.partitions_planned:,} busiest partitions are planned "
        f"(tuning.partitions_planned). The rest, with {costs.unplanned_rate:,.3f} calls/s, stay "
        "at the root."
    )


def _shortened(rows: list[tuple[str, ...]], total: int) -> list[tuple[str, ...]]:
    return [*rows, (f"({total - len(rows):,} more: see --json)",)] if total > len(rows) else rows
