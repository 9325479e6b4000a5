"""Commands that start, stop, watch and break a tree."""

import json
import shlex
import time
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from deploy.cli.options import (
    DEFAULT_STATE,
    AsJson,
    State,
    Url,
    load_to_run,
    say,
    warn,
    with_tree_options,
)
from leafward.errors import InputError

if TYPE_CHECKING:
    from deploy.operate.record import Options

commands = typer.Typer()


class Action(StrEnum):
    kill = "kill"
    restart = "restart"
    wipe = "wipe"
    pause = "pause"
    resume = "resume"
    cut = "cut"
    heal = "heal"
    link = "link"


@commands.command()
@with_tree_options
def up(
    scenario: Annotated[Path, Argument(help="A scenario's file, or its folder.")],
    options: "Options",
    on: Annotated[str, Option(metavar="local|compose", help="Processes or containers.")] = "local",
    state: State = DEFAULT_STATE,
) -> None:
    """Start a tree and leave it running.

    Returns once every node is ready. Data that `down` kept in the state folder is resumed.
    """
    from deploy.operate.backends.choose import backend
    from deploy.operate.machine.interrupts import interruptible

    began = time.monotonic()
    with interruptible():
        chosen, loaded = backend(on, state), load_to_run(scenario)
        say(f"starting {len(loaded.nodes)} nodes ...")
        deployment = chosen.up(loaded, options)
    for warning in deployment.warnings:
        warn(warning)
    if loaded.faults:
        say("the scenario's faults are played by `leafward load` and `leafward run`, not by `up`")
    flag = "" if state == DEFAULT_STATE else f" --state {shlex.quote(str(state))}"
    url = deployment.nodes[deployment.root].url
    shaping = f"{deployment.shaping} shaping" if options.shaped else "no shaping"
    print(
        f"{len(deployment.nodes)} nodes ready in {time.monotonic() - began:.1f} s "
        f"(policy {options.policy}, {shaping})\n"
        f"root:       {url}\n"
        f"live page:  {url}/live  (its token: leafward token --admin{flag})"
    )
    if options.require_client_token:
        print(f"calls need: leafward token --client{flag}")
    print(f"to stop:    leafward down{flag}")


@commands.command()
def down(
    wipe: Annotated[bool, Option("--wipe", help="Delete the data, logs and tokens too.")] = False,
    state: State = DEFAULT_STATE,
) -> None:
    """Stop a tree, and keep its data for the next `up`."""
    from deploy.operate.backends.choose import backend_of
    from deploy.operate.state.folder import StateFolder

    if not StateFolder(state).exists():
        say(f"there is no tree in {state}")
        return
    backend_of(state).down(wipe=wipe)
    say("the tree is down and its data deleted" if wipe else "the tree is down; its data is kept")


@commands.command()
def status(as_json: AsJson = False, state: State = DEFAULT_STATE, url: Url = None) -> None:
    """Show the nodes, and where each collection is."""
    from deploy.operate.operations.running import find
    from deploy.operate.operations.status import gather, render

    found = gather(find(state, url))
    print(json.dumps(found, indent=2) if as_json else render(found))


@commands.command()
def logs(
    node: Annotated[str, Argument(help="A node, or `controller`.")],
    follow: Annotated[bool, Option("--follow", "-f", help="Keep printing new lines.")] = False,
    state: State = DEFAULT_STATE,
) -> None:
    """Print a node's log."""
    from deploy.operate.backends.choose import backend_of

    backend_of(state).logs(node, follow=follow)


@commands.command()
def fault(
    action: Annotated[Action, Argument(case_sensitive=False, metavar="ACTION")],
    node: Annotated[str, Argument(help="A node, or `controller`.")],
    latency_ms: Annotated[float | None, Option(help="For link: one way.")] = None,
    bandwidth_mbps: Annotated[float | None, Option(help="For link.")] = None,
    jitter_ms: Annotated[float | None, Option(help="For link, under netem.")] = None,
    loss_percent: Annotated[float | None, Option(help="For link, under netem.")] = None,
    state: State = DEFAULT_STATE,
) -> None:
    """Break or mend a node, or its link to its parent.

    \b
    kill, restart   SIGKILL the node; start it again
    wipe            kill it and empty its disk
    pause, resume   freeze it; let it go on
    cut, heal       drop its link; bring that back
    link            give its link new figures
    """
    from deploy.operate.admin.client import Admin
    from deploy.operate.admin.readiness import wait_rejoined
    from deploy.operate.backends.choose import backend_of
    from deploy.operate.state.folder import StateFolder
    from leafward.model import Fault

    figures = (latency_ms, bandwidth_mbps, jitter_ms, loss_percent)
    if action is not Action.link and any(figure is not None for figure in figures):
        raise InputError(f"`fault {action}` takes no figures: they are for `fault link`")
    backend_of(state).inject(Fault(0, action.value, node, *figures))
    if action is Action.link and not StateFolder(state).running().options.shaped:
        warn(
            "this tree was started with --no-shaping: its nodes now go by the new figures, "
            "but calls cross the link as fast as before"
        )
    admin, down = Admin.open(state), []
    mended = action in (Action.restart, Action.resume, Action.heal)
    if mended and node in admin.urls and admin.answers(node, "/healthz"):
        down = wait_rejoined(admin, node)
    say(f"{action} {node}: done" + (f"; it has no link to {', '.join(down)}" if down else ""))
