"""`leafward controller`: the process that plans for a running tree."""

import os
from math import isfinite
from pathlib import Path
from typing import Annotated

from typer import Option, Typer

from deploy.operate.defaults import DEFAULT_REPLAN_EVERY_S
from leafward.errors import InputError

commands = Typer()

_TOKEN_VARIABLE = "LEAFWARD_ADMIN_TOKEN"


@commands.command(short_help="Gather a tree's demand, plan, and send the plan down.")
def controller(
    root: Annotated[str, Option(metavar="URL", help="The root agent.")],
    secrets: Annotated[
        Path | None,
        Option(metavar="FILE", help=f"The root's secrets. Or else set {_TOKEN_VARIABLE}."),
    ] = None,
    planner: Annotated[
        str, Option(metavar="NAME", help="blp, gv, refine, cloud-only, cloud-data or module:name.")
    ] = "refine",
    replan_every: Annotated[
        float, Option(metavar="S", help="Seconds between two plans. 0 is back to back.")
    ] = DEFAULT_REPLAN_EVERY_S,
    time_limit: Annotated[
        float | None, Option(metavar="S", help="Seconds allowed for one plan.")
    ] = None,
    tls_ca: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            envvar="LEAFWARD_TLS_CA",
            help="The authority of the root's certificate.",
        ),
    ] = None,
    json_logs: Annotated[bool, Option("--json-logs", help="Log a JSON object a line.")] = False,
) -> None:
    """Gather a tree's demand, plan, and send the plan down the tree, again and again.

    The tree must have been started with a planner's name as its --policy.
    """
    if not (isfinite(replan_every) and replan_every >= 0):
        raise InputError(f"--replan-every takes 0 or more seconds, not {replan_every:g}")
    if not (time_limit is None or time_limit > 0):
        raise InputError(f"--time-limit takes more than 0 seconds, not {time_limit:g}")
    url, token = _checked_url(root), _admin_token(secrets)

    from agent import logs, tls
    from controller.process import Root, serve
    from controller.rounds import Controller

    logic = Controller(planner.removeprefix("planner:"), time_limit_s=time_limit)
    logs.configure("controller", "json" if json_logs else "text")
    serve(logic, Root(url, token, tls.trusting(tls_ca)), replan_every)


def _checked_url(url: str) -> str:
    from agent.config import is_address

    if not is_address(url):
        raise InputError(f"--root takes a URL such as http://127.0.0.1:8700, not {url!r}")
    return url


def _admin_token(secrets: Path | None) -> str:
    from agent import tokens

    if secrets is not None:
        return tokens.read(secrets).admin
    if _TOKEN_VARIABLE not in os.environ:
        raise InputError(f"give the root's secrets with --secrets, or set {_TOKEN_VARIABLE}")
    return tokens.check(os.environ[_TOKEN_VARIABLE], _TOKEN_VARIABLE)
