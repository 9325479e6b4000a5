"""`run` and `load`: drive a tree with calls, and report what the clients saw."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option, Typer

from deploy.cli.options import DEFAULT_STATE, State, load_to_run, with_tree_options
from deploy.cli.trace_options import with_trace_options
from leafward.errors import LeafwardError

if TYPE_CHECKING:
    from deploy.experiment.inputs.trace import TraceOptions
    from deploy.experiment.load.ramp import Ramp
    from deploy.experiment.report.expectations import Expectation
    from deploy.experiment.report.measures import Summary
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
Ramping = Annotated[
    bool,
    Option(
        "--ramp",
        help="Find the highest rate that the tree holds, from --rate up, in steps of "
        "--duration (10 s).",
    ),
]
Expect = Annotated[
    list[str] | None,
    Option(
        metavar="BOUND",
        help="Exit with 1 unless this holds: 'p99<200' (ms), 'failed<1%' or 'FUNCTION:mean<50'. "
        "Repeatable.",
    ),
]


def scenario_at(path: Path | None) -> "Scenario":
    from deploy.experiment.inputs.generate import built_in

    return built_in() if path is None else load_to_run(path)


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
    ramp: Ramping = False,
    expect: Expect = None,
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
    from deploy.experiment.load.ramp import find_limit, first_step
    from deploy.experiment.load.stage import Stage
    from deploy.experiment.load.workload import Workload
    from deploy.experiment.report.folder import results_folder

    stage = Stage(
        on=on, options=options, state_dir=state, free_moves=free_moves, solve_time_s=solve_time
    )
    workload = Workload(duration_s=duration, rate=rate, trace=trace)
    chosen = scenario_at(scenario)
    expectations = _expectations(expect, chosen)
    with results_folder(out) as folder:
        if ramp:
            calm, first = _without_faults(chosen), first_step(chosen, workload)
            with stage.driven(calm, seed, "Finding its limit.") as driving:
                found = find_limit(driving, calm, first, seed)
            summary = _report_ramp(found, folder)
        else:
            summary = _report(stage.run(chosen, workload.plan(chosen, seed)), folder)
    _judge(expectations, summary)


@commands.command(short_help="Drive the running tree with its clients and faults, and report.")
@with_trace_options
def load(
    trace: "TraceOptions | None",
    duration: Duration = None,
    rate: Rate = None,
    ramp: Ramping = False,
    expect: Expect = None,
    seed: Seed = 0,
    out: Out = None,
    state: State = DEFAULT_STATE,
) -> None:
    """Drive the running tree with its clients and its faults, and report."""
    from deploy.experiment.load.drive import drive
    from deploy.experiment.load.ramp import find_limit, first_step
    from deploy.experiment.load.target import Target
    from deploy.experiment.load.workload import Workload
    from deploy.experiment.report.folder import results_folder

    workload = Workload(duration_s=duration, rate=rate, trace=trace)
    target = Target.open(state)
    expectations = _expectations(expect, target.scenario)
    with results_folder(out) as folder:
        if ramp:
            calm = _without_faults(target.scenario)
            driving = partial(drive, replace(target, scenario=calm))
            found = find_limit(driving, calm, first_step(calm, workload), seed)
            summary = _report_ramp(found, folder)
        else:
            summary = _report(drive(target, workload.plan(target.scenario, seed)), folder)
    _judge(expectations, summary)


def _without_faults(scenario: "Scenario") -> "Scenario":
    from msgspec import structs

    return structs.replace(scenario, faults=())


def _expectations(texts: list[str] | None, scenario: "Scenario") -> list["Expectation"]:
    from deploy.experiment.report.expectations import Expectation

    return [Expectation.parse(text, scenario) for text in texts or ()]


def _judge(expectations: list["Expectation"], summary: "Summary") -> None:
    missed = []
    for expectation in expectations:
        holds, found = expectation.judge(summary)
        print(f"Expected {expectation.text}: {'met' if holds else 'NOT MET'}, {found}", flush=True)
        if not holds:
            missed.append(expectation.text)
    if missed:
        raise LeafwardError(f"the run did not meet {', '.join(missed)}")


def _report(result: "RunResult", folder: Path) -> "Summary":
    from deploy.experiment.report import terminal, write

    terminal.show(summary := write(result, folder))
    print(f"Report: {folder / 'report.html'}")
    return summary


def _report_ramp(ramp: "Ramp", folder: Path) -> "Summary":
    from deploy.experiment.report import sheets, terminal, write

    summary = write(ramp.best, folder)
    sheets.write(folder / "ramp.csv", ramp.records())
    terminal.warn(ramp.warnings())
    print(f"{terminal.table(list(ramp.rows()))}\n\n{ramp.verdict()}")
    print(f"Report at {ramp.limit:,.0f} calls/s: {folder / 'report.html'}")
    return summary
