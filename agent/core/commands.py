"""What an operator may ask of a node."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

from agent.core.effects import Answer
from agent.core.events import (
    ClearSetAside,
    Command,
    Deploy,
    Drain,
    Failover,
    FailoverNode,
    Forget,
    Instruct,
    Recover,
    Relink,
    Survey,
)
from agent.core.rounds import SURVEYS
from leafward.errors import InputError
from leafward.problems import Problem, problem

if TYPE_CHECKING:
    from agent.core.node import Core


def obey(core: Core, command: Command) -> None:
    def answer(result: Any = None) -> None:
        failure = result if isinstance(result, Problem) else None
        core.emit(Answer(command.token, None if failure else result, failure))

    match command.request:
        case Survey(topic) if topic in SURVEYS:
            core.rounds.start(topic, core.catalogue.tuning.gossip_wait_s, answer)
        case Survey(topic):
            answer(problem("not-found", f"there is no survey of {topic!r}"))
        case Drain():
            core.drain.start(answer)
        case Forget(child) if child in core.links.up:
            answer(problem("bad-request", f"{child} is connected: drain it instead"))
        case Forget(child):
            core.links.forget(child)
            core.disk.after(core.disk.ticket, answer)
        case Relink() as figures:
            core.links.relink(figures)
            answer()
        case _ if not core.is_root:
            answer(problem("bad-request", f"only the root can do that, not {core.node.name}"))
        case _ if core.disk.failure is not None:
            answer(problem("disk-failed", core.troubles.disk_failure()))
        case Failover(name) if core.catalogue.is_strong(name):
            core.failovers.fail_over(name, answer)
        case Failover(name):
            answer(problem("not-found", f"there is no strong collection {name!r}"))
        case FailoverNode(node):
            core.failovers.fail_over_node(node, answer)
        case Recover(backup):
            core.recovery.recover(backup, answer)
        case Deploy() | Instruct() | ClearSetAside() as request:
            try:
                result = _at_root(core, request)
            except InputError as error:
                result = problem("bad-request", str(error))
            core.disk.after(core.disk.ticket, partial(answer, result))


def _at_root(core: Core, request: Deploy | Instruct | ClearSetAside) -> Any:
    match request:
        case Deploy():
            refusal = core.releases.deploy(request)
            core.links.welcome_children()
            return refusal
        case ClearSetAside(name, ids):
            return core.arrivals.set_aside.clear(name, ids)
        case Instruct(orders):
            core.policy.instructed(orders)
    return None
