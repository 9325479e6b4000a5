"""Commands that make scenarios: generate, import and schema."""

import json
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from deploy.cli.trace_options import Columns, DateOrder, Encoding, TimeUnit, Units, trace_options
from leafward.errors import InputError

if TYPE_CHECKING:
    from leafward.model import Scenario

commands = typer.Typer()
importers = typer.Typer(no_args_is_help=True, rich_markup_mode=None)
commands.add_typer(importers, name="import", help="Make a scenario from a real network.")

Out = Annotated[
    Path | None,
    Option("--out", "-o", metavar="FILE", help="Write here, as JSON if it ends in .json."),
]


@commands.command()
def generate(
    branching: Annotated[
        int | None, Option(help="Fogs, and edges under each fog.  [default: 10]")
    ] = None,
    topology: Annotated[
        Path | None,
        Option(metavar="FILE", help="Use the tree of this scenario, or of a file to import."),
    ] = None,
    functions: Annotated[int | None, Option(help="How many functions.  [default: 10]")] = None,
    collections: Annotated[int, Option(help="How many collections.")] = 10,
    clients: Annotated[int, Option(help="How many clients.")] = 100,
    mix: Annotated[
        str, Option(metavar="er|sr|mix", help="All eventual, all strong, or half of each.")
    ] = "mix",
    both_kinds: Annotated[
        bool, Option("--both-kinds", help="Each function uses a strong and an eventual collection.")
    ] = False,
    moving: Annotated[
        bool, Option("--moving/--static", help="Whether clients move within their tier.")
    ] = False,
    seed: Annotated[int, Option(help="One seed gives one scenario.")] = 0,
    alpha: Annotated[float, Option(help="The weight of storage against latency.")] = 0.01,
    writer_share: Annotated[float, Option(help="The share of functions that write.")] = 0.2,
    fog_storage_share: Annotated[
        float, Option(help="The share of all data that fits a fog.")
    ] = 0.5,
    edge_storage_share: Annotated[float, Option(help="The share that fits an edge.")] = 0.3,
    mean_rate: Annotated[float, Option(help="Calls a second from the average client.")] = 0.1,
    move_every_s: Annotated[float, Option(help="How long a moving client stays put.")] = 30.0,
    trace: Annotated[
        Path | None,
        Option(metavar="FILE", help="Take the functions and their running times from this trace."),
    ] = None,
    column: Columns = None,
    encoding: Encoding = None,
    date_order: DateOrder = None,
    time_unit: TimeUnit = None,
    unit: Units = None,
    out: Out = None,
) -> None:
    """Write a scenario with the paper's topology and workload."""
    from deploy.experiment.inputs import generate as generator

    if topology and branching is not None:
        raise InputError("--topology and --branching both give the tree. Leave one out.")
    if trace and functions is not None:
        raise InputError("--trace and --functions both give the functions. Leave one out.")
    tree, notes = _tree_in(topology, out) if topology else (None, [])
    traced = None
    if options := trace_options(trace, None, column, encoding, date_order, time_unit, unit):
        from deploy.experiment.inputs.traced_functions import read_functions

        traced, more = read_functions(options)
        notes += more
        _spare_source(options.file, out)
    scenario = generator.generate(
        branching=10 if branching is None else branching,
        topology=tree,
        functions=10 if functions is None else functions,
        traced=traced,
        collections=collections,
        clients=clients,
        mix=mix,
        both_kinds=both_kinds,
        moving=moving,
        seed=seed,
        alpha=alpha,
        writer_share=writer_share,
        fog_storage_share=fog_storage_share,
        edge_storage_share=edge_storage_share,
        mean_rate=mean_rate,
        move_every_s=move_every_s,
    )
    _write(scenario, notes, out)


@importers.command()
def topology(
    file: Annotated[
        Path,
        Argument(
            metavar="FILE",
            help="GraphML, GML, node-link JSON, or a table of sites, links or latencies.",
        ),
    ],
    root: Annotated[str | None, Option(metavar="SITE", help="The root's name or id.")] = None,
    fogs: Annotated[
        int | None, Option(min=1, help="Fogs to group sites under, if they have no parents.")
    ] = None,
    sample: Annotated[
        int | None, Option(min=1, help="Keep only this many sites, if they have no parents.")
    ] = None,
    base_latency_ms: Annotated[
        float | None, Option(help="What a link with no latency given takes, besides distance.")
    ] = None,
    round_trip: Annotated[
        bool | None,
        Option(
            "--round-trip/--one-way",
            help="What the file's latencies are, if its heading does not say.",
            show_default=False,
        ),
    ] = None,
    column: Columns = None,
    unit: Units = None,
    encoding: Encoding = None,
    out: Out = None,
) -> None:
    """Write a scenario with the shortest-latency tree of a network, and list what was assumed."""
    from deploy.experiment.inputs.topology import import_topology

    scenario, notes = import_topology(
        file,
        root=root,
        fogs=fogs,
        sample=sample,
        base_latency_ms=base_latency_ms,
        columns=column or (),
        encoding=encoding,
        units=unit or (),
        round_trip=round_trip,
    )
    _spare_source(file, out)
    _write(scenario, notes, out)


@commands.command()
def schema() -> None:
    """Print the JSON Schema of a scenario, for editors."""
    from leafward.scenario.schema import schema_text

    sys.stdout.write(schema_text())


def _spare_source(imported: Path, out: Path | None) -> None:
    if out and out.exists() and out.samefile(imported):
        raise InputError(f"--out {out} is the file being imported. Name another.")


def _tree_in(path: Path, out: Path | None) -> tuple["Scenario", list[str]]:
    from deploy.experiment.inputs.topology import holds_network, import_topology

    if holds_network(path):
        imported = import_topology(path)
        _spare_source(path, out)
        return imported
    from leafward.scenario import load

    return load(path), []


def _write(scenario: "Scenario", notes: Iterable[str], out: Path | None) -> None:
    from leafward.scenario import dump, to_document

    lines = ["".join(c if c.isprintable() else " " for c in note) for note in notes]
    if out and out.suffix.lower() == ".json":
        text = json.dumps(to_document(scenario), ensure_ascii=False, indent=1) + "\n"
    else:
        text = "".join(f"# {line}\n" for line in lines) + dump(scenario)
    if out:
        try:
            out.parent.mkdir(parents=True, exist_ok=True)
            out.write_bytes(text.encode())
        except OSError as error:
            raise InputError(f"--out {out}: cannot write it: {error.strerror}.") from None
    else:
        sys.stdout.buffer.write(text.encode())
    # On a terminal the comments at the top have said it all already.
    if out or not sys.stdout.isatty():
        for line in lines:
            print(line, file=sys.stderr)
