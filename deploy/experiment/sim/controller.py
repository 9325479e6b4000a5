"""The controller in the simulator. It sits beside the root, as the real one does."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import msgspec

from agent.core import events
from agent.core.effects import Answer
from controller.rounds import Controller, pause_s
from controller.survey import Survey
from deploy.experiment.sim.cluster import START_LIMIT_S, Cluster
from deploy.operate.defaults import DEFAULT_REPLAN_EVERY_S
from leafward.errors import InputError, LeafwardError
from leafward.model import CONTROLLER, Fault
from leafward.orders import Orders


class SimulatedController:
    """For a cluster whose application has the policy `planned`.

    A plan takes `solve_time_s` of virtual time, or with None as long as it really took.
    """

    def __init__(
        self,
        cluster: Cluster,
        planner: str,
        *,
        solve_time_s: float | None = None,
        replan_every_s: float = DEFAULT_REPLAN_EVERY_S,
        time_limit_s: float | None = None,
        folder: str | None = None,
    ) -> None:
        self.logic: Controller | None = None
        """None while it is down."""
        self.orders: Orders | None = None
        """The last that the root has accepted."""
        self._cluster = cluster
        self._new_logic = partial(Controller, planner, time_limit_s=time_limit_s, folder=folder)
        self._solve_time_s = solve_time_s
        self._replan_every_s = replan_every_s
        self._began = 0.0
        self._paused = False
        self._held: Callable[[], None] | None = None

    def start(self) -> None:
        if self.logic is None:
            self.logic = self._new_logic()
            self._gather()

    def introduce(self) -> None:
        """Start, and run until every node that is up has its first orders."""
        cluster = self._cluster
        self.start()
        limit = cluster.now + START_LIMIT_S
        while not all(c.policy.counters()["plan"]["version"] for c in cluster.cores().values()):
            if cluster.now > limit:
                raise LeafwardError("the controller's first orders did not reach every node")
            cluster.run_for(0.1)

    def kill(self) -> None:
        self.logic, self._paused, self._held = None, False, None

    def inject(self, fault: Fault) -> None:
        match fault.action:
            case "kill" | "wipe":
                self.kill()
            case "restart":
                self.kill()
                self.start()
            case "pause":
                self._paused = self.logic is not None
            case "resume":
                held, self._paused, self._held = self._held, False, None
                if held is not None:
                    held()
            case _:
                raise InputError(f"the controller has no link, so `{fault.action}` cannot apply")

    def _gather(self) -> None:
        self._began = self._cluster.now
        self._ask(events.Survey("demand"), self._solve)

    def _solve(self, answer: Answer | None) -> None:
        assert self.logic is not None
        if answer is None or answer.problem is not None:
            self._rest(away=True)
            return
        started, last_plan, orders = time.perf_counter(), self.logic.plan, None
        try:
            orders = self.logic.decide(Survey(answer.result), self._began)
        except LeafwardError as error:
            self._complain(str(error))
        solve_s = self._solve_time_s
        if solve_s is None:
            solve_s = time.perf_counter() - started
        has_planned = self.logic.plan is not last_plan
        self._cluster.timeline.after(solve_s * has_planned, self._step(self._scatter), orders)

    def _scatter(self, orders: Orders | None) -> None:
        if orders is None:
            self._rest()
        else:
            document = msgspec.msgpack.decode(msgspec.msgpack.encode(orders))
            self._ask(events.Instruct(document), partial(self._confirm, orders))

    def _confirm(self, orders: Orders, answer: Answer | None) -> None:
        if answer is not None and answer.problem is not None:
            self._complain(answer.problem.detail)
        elif answer is not None:
            self.orders = orders
        self._rest()

    def _rest(self, *, away: bool = False) -> None:
        delay_s = pause_s(self._replan_every_s, self._cluster.now - self._began, away=away)
        self._cluster.timeline.after(delay_s, self._step(self._gather))

    def _ask(self, request: Any, then: Callable[[Answer | None], None]) -> None:
        self._cluster.command(self._cluster.tree.root, request, self._step(then))

    def _step(self, action: Callable[..., None]) -> Callable[..., None]:
        """The next step of a round, which a kill cancels and a pause holds back."""
        logic = self.logic

        def step(*arguments: Any) -> None:
            if self.logic is logic and self._paused:
                self._held = partial(action, *arguments)
            elif self.logic is logic:
                action(*arguments)

        return step

    def _complain(self, trouble: str) -> None:
        self._cluster.warnings[f"{CONTROLLER}: {trouble}"] = None
