"""What faults have in common on every back end with real agents."""

from math import isfinite

from deploy.operate.admin.client import Admin
from deploy.operate.record import Deployment, Member
from leafward.errors import InputError, LeafwardError
from leafward.model import CONTROLLER, Fault
from leafward.scenario.mistakes import suggest

ON_LINKS = ("cut", "heal", "link")


def member_named(deployment: Deployment, name: str) -> Member:
    """A node, or else the controller."""
    if name in deployment.nodes:
        return deployment.nodes[name]
    if name != CONTROLLER:
        raise InputError(
            f"`up` started no node {name!r}. {suggest(name, deployment.nodes)} "
            "One that joined later is run, and logs, on its own host."
        )
    if deployment.controller is None:
        raise InputError(f"the policy {deployment.options.policy!r} runs no controller")
    return deployment.controller


def target(deployment: Deployment, fault: Fault) -> Member:
    """What a fault acts on. Raises InputError if this tree cannot have that fault."""
    member = member_named(deployment, fault.node)
    if fault.action in ON_LINKS and (
        fault.node == deployment.root or member is deployment.controller
    ):
        raise InputError(
            f"{fault.node} has no link to a parent: name the node at the lower end of the link"
        )
    if fault.action == "link":
        _check_figures(deployment, fault)
    return member


def not_running(name: str) -> LeafwardError:
    """The error for a fault that needs its target to be running."""
    return LeafwardError(f"{name} is not running: `leafward fault restart` starts it")


def change_link(admin: Admin, fault: Fault) -> None:
    """Carry out `cut`, `heal` or `link` in the agent at the link's lower end."""
    if fault.action != "link":
        admin.set_link(fault.node, cut=fault.action == "cut")
        return
    figures = {"latency_ms": fault.latency_ms, "bandwidth_mbps": fault.bandwidth_mbps}
    if given := {name: figure for name, figure in figures.items() if figure is not None}:
        admin.set_link(fault.node, **given)


def _check_figures(deployment: Deployment, fault: Fault) -> None:
    delays = (fault.latency_ms, fault.jitter_ms)
    if all(figure is None for figure in (*delays, fault.bandwidth_mbps, fault.loss_percent)):
        raise InputError("say what to change, with --latency-ms or --bandwidth-mbps")
    if not all(delay is None or (isfinite(delay) and delay >= 0) for delay in delays):
        raise InputError("latency and jitter are milliseconds, 0 or more")
    if fault.bandwidth_mbps is not None and not fault.bandwidth_mbps > 0:
        raise InputError("bandwidth must be above 0: to stop all traffic, use `fault cut`")
    if fault.loss_percent is not None and not 0 <= fault.loss_percent <= 100:
        raise InputError("loss is a percentage, from 0 to 100")
    if (fault.jitter_ms or fault.loss_percent) and deployment.shaping != "netem":
        raise InputError(
            "jitter and loss need netem, and this tree's links are shaped by its agents: "
            "use --on compose on a kernel that has netem"
        )
