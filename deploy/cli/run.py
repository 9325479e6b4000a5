"""`run` and `load`: drive a tree with calls, and report what the clients saw."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option, Typer

from deploy.cli.options import DEFAULT_STATE, State, with_tree_options
from deploy.cli.trace_options import with_trace_options

if TYPE_CHECKING:
    from deploy.experiment.inputs.trace import TraceOptions
    from deploy.experiment.load.ramp import Ramp
    from deploy.experiment.results import RunResult
    from deploy.operate.record import Options
    from leafward.model import Scenario

commands = Typer()

ScenarioPath = Annotated[
    Path | None,
    Argument(metavar="[SCENARIO]", help="A file or its folder. Left out, the built-in 111 nodes."),
]
On = Annotated[
    str, Option(metavar="local|compose|sim", help="Processes, containers or simulation.")
]
Duration = Annotated[
    float | None, Option(metavar="S", help="Seconds of load. [default: 60, or the whole trace]")
]
Rate = Annotated[
    float | None, Option(metavar="N", help="Scale the clients to this many calls a second in all.")
]
Seed = Annotated[int, Option(metavar="N", min=0, help="One seed gives the same calls everywhere.")]
Out = Annotated[
    Path | None, Option(metavar="DIR", help="Where results go. [default: results/DATE-TIME]")
]
FreeMoves = Annotated[
    bool, Option("--free-moves", help="On sim: a planner's replicas move at no cost.")
]
SolveTime = Annotated[
    float | None,
    Option(metavar="S", help="On sim: charge this for each plan, so that a seed repeats exactly."),
]


def scenario_at(path: Path | None) -> "Scenario":
    from deploy.experiment.inputs.generate import built_in
    from leafward.scenario import load

    return built_in() if path is None else load(path)


@commands.command()
@with_tree_options
@with_trace_options
def run(
    options: "Options",
    trace: "TraceOptions | None",
    scenario: ScenarioPath = None,
    on: On = "local",
    duration: Duration = None,
    rate: Rate = None,
    seed: Seed = 0,
    out: Out = None,
    state: Annotated[
        Path,
        Option(metavar="DIR", help="The state folder. If it exists, a temporary one is used."),
    ] = DEFAULT_STATE,
    free_moves: FreeMoves = False,
    solve_time: SolveTime = None,
) -> None:
    """Start a tree, drive it with its clients, report, and stop it."""
    from deploy.experiment.load.stage import Stage
    from deploy.experiment.load.workload import Workload
    from deploy.experiment.report.folder import results_folder

    stage = Stage(
        on=on, options=options, state_dir=state, free_moves=free_moves, solve_time_s=solve_time
    )
    workload = Workload(duration_s=duration, rate=rate, trace=trace)
    chosen = scenario_at(scenario)
    planned = workload.plan(chosen, seed)
    with results_folder(out) as folder:
        _report(stage.run(chosen, planned), folder)


@commands.command(short_help="Drive the running tree with its clients and faults, and report.")
@with_trace_options
def load(
    trace: "TraceOptions | None",
    duration: Duration = None,
    rate: Rate = None,
    ramp: Annotated[
        bool,
        Option(
            "--ramp",
            help="Find the highest rate that the tree holds, from --rate up, in steps of "
            "--duration (10 s).",
        ),
    ] = False,
    seed: Seed = 0,
    out: Out = None,
    state: State = DEFAULT_STATE,
) -> None:
    """Drive the running tree with its clients and its faults, and report."""
    from deploy.experiment.load.drive import drive
    from deploy.experiment.load.ramp import find_limit
    from deploy.experiment.load.target import Target
    from deploy.experiment.load.workload import Workload
    from deploy.experiment.report.folder import results_folder

    workload = Workload(duration_s=duration, rate=rate, trace=trace)
    target = Target.open(state)
    with results_folder(out) as folder:
        if ramp:
            _report_ramp(find_limit(target, workload, seed), folder)
        else:
            _report(drive(target, workload.plan(target.scenario, seed)), folder)


def _report(result: "RunResult", folder: Path) -> None:
    from deploy.experiment.report import terminal, write

    terminal.show(write(result, folder))
    print(f"Report: {folder / 'report.html'}")


def _report_ramp(ramp: "Ramp", folder: Path) -> None:
    from deploy.experiment.load.ramp import TOLERANCE_MS
    from deploy.experiment.report import sheets, terminal, write

    write(ramp.best, folder)
    sheets.write(folder / "ramp.csv", ramp.records())
    if step := ramp.first_failure():
        terminal.warn(f"at {step.rate:,.0f} calls/s: {each}" for each in step.summary.warnings)
    print(terminal.table(list(ramp.rows())))
    print(
        f"\nThe tree holds {ramp.limit:,.0f} calls/s with its p99 excess within "
        f"{TOLERANCE_MS:g} ms of the unloaded one.\nReport at that rate: {folder / 'report.html'}"
    )
