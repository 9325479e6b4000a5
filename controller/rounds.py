"""The controller's decisions, with no I/O: from a survey of demand to the next orders."""

from collections import defaultdict

from msgspec.structs import replace

from controller.planners import plan
from controller.planners.registry import find
from controller.survey import Survey
from leafward.model import Caller, Scenario
from leafward.orders import Baseline, Duties, Hops, Orders
from leafward.partitions import is_partition, split
from leafward.plan import Plan
from leafward.tree import Tree

SHORTEST_PAUSE_S = 0.01
"""Even back to back, so that a round with nothing to do does not spin."""
RETRY_S = 0.5
"""While the root gives no survey."""

_BASELINES: dict[str, Baseline] = {"cloud-only": "cloud-only", "cloud-data": "cloud-data"}


class Controller:
    """It stores nothing: all that a new one needs is in the survey."""

    def __init__(
        self, planner: str, *, time_limit_s: float | None = None, folder: str | None = None
    ) -> None:
        self.plan: Plan | None = None
        """The last that was made."""
        self._name = planner
        self._planner = find(planner, folder=folder)
        self._time_limit_s = time_limit_s
        self._planned_at = 0.0
        self._nodes: dict[str, Duties] = {}
        self._version = 0

    def decide(self, survey: Survey, now: float) -> Orders | None:
        """None if the tree has its orders already. Raises LeafwardError if the planner fails.

        Orders need no receipt: if they are lost, the next survey shows it and they are sent again.
        """
        scenario, versions = survey.scenario(), survey.versions()
        baseline = _BASELINES.get(self._name)
        if scenario.clients:
            self.plan = plan(
                self._with_remembered(scenario) if baseline is None else _whole(scenario),
                self._planner,
                time_limit_s=self._time_limit_s,
                current=self._current(survey),
                elapsed_s=0.0 if self.plan is None else now - self._planned_at,
            )
            # A baseline's rule stands for its schedule, so its orders need not follow demand.
            sent = self.plan if baseline is None else replace(self.plan, schedule=())
            self._planned_at, nodes = now, duties_of(sent, Tree(scenario.nodes))
        elif survey.in_force.planner == self._name:
            return None
        else:
            nodes = {}  # No duty changes, but a baseline holds from the first call.
        if nodes == self._nodes and versions == {self._version} and self._version:
            return None
        self._nodes, self._version = nodes, max(self._version, *versions) + 1
        return Orders(version=self._version, planner=self._name, baseline=baseline, nodes=nodes)

    def _with_remembered(self, scenario: Scenario) -> Scenario:
        """A partition that one window misses stays in view while the planner expects calls."""
        partitioned, anywhere = scenario.partitioned_functions(), scenario.nodes[0].name
        expected = map(split, self.plan.expected if self.plan else ())
        quiet = (Caller(f, anywhere, 0, partition=p) for f, p in expected if p and f in partitioned)
        return replace(scenario, clients=(*scenario.clients, *quiet))

    def _current(self, survey: Survey) -> Plan | None:
        """The last plan, with what is already on the nodes that it did not know."""
        unknown = {name: each for name, each in survey.reports.items() if name not in self._nodes}
        if self.plan is None and not any(
            r.replicas for n, r in unknown.items() if n != survey.root
        ):
            return None
        last = self.plan or Plan(replicas={}, leaders={}, schedule=())
        replicas, leaders = dict(last.replicas), {}
        for node, report in unknown.items():
            leaders.update(dict.fromkeys(report.leads, node))
            for name in report.replicas:
                holders = replicas.get(name, (survey.root,) if is_partition(name) else ())
                if node not in holders:
                    replicas[name] = (*holders, node)
        return replace(last, replicas=replicas, leaders=leaders | last.leaders)


def _whole(scenario: Scenario) -> Scenario:
    """A baseline leaves every partition at the root, so it need not hear of any."""
    return replace(scenario, tuning=replace(scenario.tuning, partitions_planned=0))


def pause_s(replan_every_s: float, round_s: float, *, away: bool) -> float:
    """From the end of one round to the start of the next."""
    return RETRY_S if away else max(replan_every_s - round_s, SHORTEST_PAUSE_S)


def duties_of(plan: Plan, tree: Tree) -> dict[str, Duties]:
    hold: defaultdict[str, list[str]] = defaultdict(list)
    lead: defaultdict[str, list[str]] = defaultdict(list)
    calls: defaultdict[str, dict[str, Hops]] = defaultdict(dict)
    fetch: defaultdict[str, dict[str, Hops]] = defaultdict(dict)
    for name, holders in sorted(plan.replicas.items()):
        for node in holders:
            hold[node].append(name)
    hold.pop(tree.root, None)
    for name, node in sorted(plan.leaders.items()):
        if node != tree.root or not is_partition(name):
            lead[node].append(name)
    for each in plan.schedule:
        calls[each.source][each.function] = tree.route(each.source, each.node)
        for name, provider in each.fetch.items():
            fetch[each.node][name] = tree.route(each.node, provider)
    return {
        name: Duties(node.parent, tuple(hold[name]), tuple(lead[name]), calls[name], fetch[name])
        for name, node in tree.nodes.items()
    }
