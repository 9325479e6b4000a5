"""A plan, for people to read."""

from collections import defaultdict

from leafward.columns import aligned
from leafward.cost import CostModel, cloud_ms
from leafward.model import Scenario
from leafward.plan import Assignment, Plan
from leafward.scenario.mistakes import listed

_MOST_ROWS = 40
_MOST_NAMES = 4


def describe(scenario: Scenario, plan: Plan) -> str:
    """The verdict, each function's latency against cloud-only, and where the replicas are."""
    costs = CostModel(scenario)
    parts = _verdict(plan), _functions(costs, plan), _collections(costs, plan)
    return "\n\n".join(part for part in parts if part)


def _verdict(plan: Plan) -> str:
    status = "proved optimal" if plan.status == "optimal" else "feasible"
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
    for each in plan.schedule:
        if each.source in costs.rates.get(each.function, ()):
            calls[each.function].append(each)
    if not calls:
        return "No client makes calls."
    busiest = sorted(calls, key=lambda name: -sum(costs.rates[name].values()))
    rows = _shortened(
        [_latencies(costs, name, calls[name]) for name in busiest[:_MOST_ROWS]], len(calls)
    )
    rows.append(_latencies(costs, "all calls", [each for name in calls for each in calls[name]]))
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
    shares = (
        f"{tier} {tiers[tier] / total:.0%}" for tier in ("edge", "fog", "cloud") if tiers[tier]
    )
    means = f"{planned / total:,.1f}", f"{at_cloud / total:,.1f}"
    return label, f"{total:,.3f}", *means, change, ", ".join(shares)


def _collections(costs: CostModel, plan: Plan) -> str:
    most_copied = sorted(costs.collections.values(), key=lambda c: -len(plan.replicas[c.name]))
    rows: list[tuple[str, ...]] = [
        (
            each.name,
            each.consistency,
            f"{each.size_mb:,.3f}",
            plan.leaders.get(each.name, "-"),
            listed(plan.replicas[each.name], _MOST_NAMES),
        )
        for each in most_copied[:_MOST_ROWS]
    ]
    header = "collection", "consistency", "MB", "leader", "replicas"
    return aligned([header, *_shortened(rows, len(most_copied))], right=[2]) if rows else ""


def _shortened(rows: list[tuple[str, ...]], total: int) -> list[tuple[str, ...]]:
    return [*rows, (f"({total - len(rows):,} more: see --json)",)] if total > len(rows) else rows
