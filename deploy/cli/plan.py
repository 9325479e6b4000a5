"""`leafward plan`."""

import signal
from pathlib import Path
from typing import Annotated

import typer

commands = typer.Typer()


@commands.command()
def plan(
    scenario: Annotated[Path, typer.Argument(help="A scenario file, or a folder that has one.")],
    planner: Annotated[
        str,
        typer.Option(help="blp, gv, refine, cloud-only, cloud-data, or your own as module:name."),
    ] = "blp",
    formulation: Annotated[
        str,
        typer.Option(help="For blp: reduced, or literal for the program as published."),
    ] = "reduced",
    time_limit: Annotated[
        float | None,
        typer.Option(metavar="S", help="Stop after this many seconds, with the best plan so far."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the whole plan as JSON.")] = False,
) -> None:
    """Place replicas and schedule calls for one snapshot of demand."""
    from controller import planners
    from leafward.scenario import load

    loaded = load(scenario)
    # Python's own handler would not run until HiGHS returned, which may be never.
    handler = signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        result = planners.plan(loaded, planner, time_limit_s=time_limit, formulation=formulation)
    finally:
        signal.signal(signal.SIGINT, handler)
    if as_json:
        print(result.to_json())
    else:
        from controller.planners.table import describe

        print(describe(loaded, result))
