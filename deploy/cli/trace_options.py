"""The options of every command that can replay a trace."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from deploy.cli.options import with_flags
from leafward.errors import InputError

if TYPE_CHECKING:
    from deploy.experiment.inputs.trace import TraceOptions

Columns = Annotated[
    list[str] | None,
    Option("--column", metavar="ROLE=HEADING", help="Say which column is which. Repeatable."),
]
Encoding = Annotated[
    str | None, Option(metavar="NAME", help="The file's encoding, such as cp1251, if not Unicode.")
]
Units = Annotated[
    list[str] | None,
    Option("--unit", metavar="ROLE=UNIT", help="Say which unit a column is in. Repeatable."),
]
DateOrder = Annotated[
    str | None, Option(metavar="dmy|mdy|ymd", help="How to read a date such as 01/02/24.")
]
TimeUnit = Annotated[
    str | None,
    Option(metavar="UNIT", help="Of plain numbers: s, ms, us, ns, min, h, d, hhmm or hhmmss."),
]


def trace_options(
    trace_file: Annotated[
        Path | None,
        Option("--trace", metavar="FILE", help="Replay this CSV of calls in place of the clients."),
    ] = None,
    speedup: Annotated[
        float | None, Option(metavar="X", help="Replay the trace X times as fast.")
    ] = None,
    column: Columns = None,
    encoding: Encoding = None,
    date_order: DateOrder = None,
    time_unit: TimeUnit = None,
    unit: Units = None,
) -> "TraceOptions | None":
    if trace_file is None:
        if speedup is not None or column or encoding or date_order or time_unit or unit:
            raise InputError(
                "--speedup, --column, --encoding, --date-order, --time-unit and --unit need "
                "--trace FILE"
            )
        return None
    from deploy.experiment.inputs.trace import TraceOptions

    speedup = 1.0 if speedup is None else speedup
    columns, units = tuple(column or ()), tuple(unit or ())
    return TraceOptions(trace_file, speedup, columns, encoding, date_order, time_unit, units)


def with_trace_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the flags of a trace. It gets them as `trace`, None if there is no trace."""
    return with_flags(command, "trace", trace_options)
