"""Plans that take no search."""

from msgspec.structs import replace

from controller.planners.task import Task
from leafward.cost import CostModel
from leafward.plan import Assignment, Plan


def cloud_only(task: Task) -> Plan:
    """All data and all calls at the root."""
    costs, root = task.costs, task.costs.tree.root
    return Plan(
        replicas=dict.fromkeys(costs.collections, (root,)),
        leaders={name: root for name, each in costs.collections.items() if each.strong},
        schedule=tuple(
            Assignment(function, source, root)
            for function, sources in costs.rates.items()
            for source in sources
        ),
    )


def cloud_data(task: Task) -> Plan:
    """All data at the root, and every call that needs no strong collection at its source."""
    costs, plan = task.costs, cloud_only(task)
    schedule = tuple(
        each
        if costs.strong(costs.functions[each.function]) is not None
        else _served_by_root(costs, each, each.source)
        for each in plan.schedule
    )
    return replace(plan, schedule=schedule)


def standing(task: Task) -> Plan:
    """The answer when time runs out before any other: the plan in force, or else cloud-only."""
    fallback = cloud_only(task)
    if task.current is None:
        return fallback
    current = _with_partitions_of(fallback, task.current, task.costs)
    known = {(each.function, each.source) for each in current.schedule}
    added = tuple(
        _at_leader(task.costs, each, current)
        for each in fallback.schedule
        if (each.function, each.source) not in known
    )
    kept = replace(current, schedule=current.schedule + added, status="feasible", bound=None)
    return fallback if task.costs.violations(kept) else kept


def _with_partitions_of(at_root: Plan, plan: Plan, costs: CostModel) -> Plan:
    """Partitions come and go between two plans: the new start at the root, and the old drop out."""
    return replace(
        plan,
        replicas={name: plan.replicas.get(name, at) for name, at in at_root.replicas.items()},
        leaders={name: plan.leaders.get(name, at) for name, at in at_root.leaders.items()},
        schedule=tuple(each for each in plan.schedule if each.function in costs.functions),
    )


def _served_by_root(costs: CostModel, call: Assignment, node: str) -> Assignment:
    root, eventual = costs.tree.root, costs.eventual(costs.functions[call.function])
    return replace(call, node=node, fetch={} if node == root else dict.fromkeys(eventual, root))


def _at_leader(costs: CostModel, call: Assignment, plan: Plan) -> Assignment:
    function = costs.functions[call.function]
    strong = costs.strong(function)
    if strong is None or not function.is_writer:
        return call
    moved = _served_by_root(costs, call, plan.leaders.get(strong, call.node))
    fetch = {c: at for c, at in moved.fetch.items() if moved.node not in plan.replicas.get(c, ())}
    return replace(moved, fetch=fetch)
