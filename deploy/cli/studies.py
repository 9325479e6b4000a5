"""`compare` and `reproduce`: many runs, summed up."""

from math import isnan
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, BadParameter, Option, Typer

from deploy.cli.options import cores, say
from deploy.cli.run import Duration, FreeMoves, On, Out, Rate, ScenarioPath, SolveTime, scenario_at
from deploy.cli.trace_options import with_trace_options
from deploy.operate.defaults import DEFAULT_REPLAN_EVERY_S
from leafward.errors import InputError, LeafwardError

if TYPE_CHECKING:
    from deploy.experiment.inputs.trace import TraceOptions

commands = Typer()


def _a_number(value: float | None) -> float | None:
    if value is not None and isnan(value):
        raise BadParameter("it takes a number of seconds")
    return value


def _seconds(help: str, least: float = 0.001) -> Any:
    return Option(metavar="S", min=least, max=1_000_000, callback=_a_number, help=help)


_REPLAN = "Under a planner: seconds between two plans."
FirstSeed = Annotated[int, Option("--seed", metavar="N", min=0, help="The first seed.")]
Jobs = Annotated[
    int | None, Option(metavar="N", min=1, help="Simulations at once. [default: one a core]")
]


@commands.command(short_help="Run the same calls under several policies, and compare them.")
@with_trace_options
def compare(
    trace: "TraceOptions | None",
    scenario: ScenarioPath = None,
    policies: Annotated[
        str, Option(metavar="A,B,C", help="Policies and planners, as --policy takes them.")
    ] = "cloud-only,gv,refine,av,adaptive",
    seeds: Annotated[int, Option(metavar="N", min=1, max=10_000, help="Runs for each policy.")] = 3,
    first_seed: FirstSeed = 0,
    on: On = "sim",
    duration: Duration = None,
    rate: Rate = None,
    out: Out = None,
    jobs: Jobs = None,
    replan_every: Annotated[float, _seconds(_REPLAN, least=0)] = DEFAULT_REPLAN_EVERY_S,
    time_limit: Annotated[
        float | None, _seconds("Under a planner: seconds allowed for one plan.")
    ] = None,
    free_moves: FreeMoves = False,
    solve_time: SolveTime = None,
) -> None:
    """Run the same calls under several policies, and report them side by side."""
    from deploy.experiment.load.stage import Stage
    from deploy.experiment.load.workload import Workload
    from deploy.experiment.report import terminal
    from deploy.experiment.report.folder import results_folder
    from deploy.experiment.studies import compare as study
    from deploy.operate.machine.interrupts import interruptible
    from deploy.operate.record import Options

    options = Options(replan_every_s=replan_every, time_limit_s=time_limit)
    stage = Stage(on=on, options=options, free_moves=free_moves, solve_time_s=solve_time)
    workload = Workload(duration_s=duration, rate=rate, trace=trace)
    chosen = scenario_at(scenario)
    names = study.parse_policies(policies, chosen)
    with interruptible(), results_folder(out) as folder:
        comparison = study.compare(
            chosen,
            names,
            range(first_seed, first_seed + seeds),
            stage=stage,
            workload=workload,
            jobs=jobs or cores(),
            out_dir=folder,
        )
        comparison.write(folder)
    terminal.warn(comparison.warnings())
    print(f"{comparison.setting()}{': median [quartiles]' if seeds > 1 else ''}\n")
    print(f"{terminal.table(comparison.rows())}\n\nReport: {folder / 'report.html'}")


@commands.command(short_help="Run the paper's studies again, and check its claims.")
def reproduce(
    study: Annotated[str, Argument(metavar="rq1|rq2|rq3|rq4|all", help="Which of the studies.")],
    quick: Annotated[
        bool, Option("--quick", help="One seed, fewer sizes and shorter runs: minutes, not hours.")
    ] = False,
    seeds: Annotated[
        int | None,
        Option(metavar="N", min=1, max=1000, help="For each point. [default: 10, and 50 in rq2]"),
    ] = None,
    first_seed: FirstSeed = 0,
    jobs: Jobs = None,
    point_limit: Annotated[
        float | None, _seconds("Cut a point after this long. [default: 600]")
    ] = None,
    replan_every: Annotated[
        float | None, _seconds(f"{_REPLAN} [default: {DEFAULT_REPLAN_EVERY_S:g}]", least=0)
    ] = None,
    out: Annotated[
        Path, Option(metavar="DIR", help="Where results go. Points already there are kept.")
    ] = Path("results/reproduce"),
) -> None:
    """Run the paper's studies again, and set its claims beside what is measured."""
    from dataclasses import replace

    from deploy.experiment.report import terminal
    from deploy.experiment.report.folder import results_folder
    from deploy.experiment.studies import publish
    from deploy.experiment.studies.points import FULL, QUICK, STUDIES
    from deploy.experiment.studies.reproduce import reproduce
    from deploy.operate.machine.interrupts import interruptible

    if (study := study.lower()) not in (*STUDIES, "all"):
        raise InputError(f"there is no study {study!r}: use {', '.join(STUDIES)} or all")
    base = QUICK if quick else FULL
    extent = replace(
        base,
        seeds=seeds or base.seeds,
        judged_seeds=seeds or base.judged_seeds,
        first_seed=first_seed,
        point_limit_s=point_limit or base.point_limit_s,
        replan_every_s=base.replan_every_s if replan_every is None else replan_every,
    )
    with interruptible(), results_folder(out) as folder:
        say(f"Keeping each point in {folder}: after a stop, run this again.")
        studies = STUDIES if study == "all" else [study]
        findings = reproduce(studies, extent, jobs=jobs or cores(), out_dir=folder)
        print(publish.publish(findings, folder))
    terminal.warn(publish.warnings(findings))
    print(f"Report: {folder / 'report.html'}")
    if failed := sum(len(table.where(cut="failed").rows) for table in findings.tables.values()):
        raise LeafwardError(f"{failed} of the points cut ended in an error: see the list above")
