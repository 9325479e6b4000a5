"""The roles in a trace, and which of them count where a file has several for one purpose."""

import logging
import re
from collections.abc import Mapping, Sequence

from deploy.experiment.inputs.columns import PLACE_ROLES, Role, words_of
from deploy.experiment.inputs.places import has_places
from deploy.experiment.inputs.slots import first_slot
from deploy.experiment.inputs.table import Table
from deploy.experiment.inputs.units import SECONDS
from leafward.errors import InputError

_log = logging.getLogger("leafward")

_ENDING = "end ended finish finished completed completion done stop dropoff"
_LASTING = "duration exec execution run running service processing response wait travel cpu"
_ENDS = {f"{end}{time}" for end in _ENDING.split() for time in ("time", "timestamp", "ts")}
_COUNTING = re.compile(r"\b(?:count|calls|invocations|requests|views|rate|[qr]p[sm])\b")
_UNIT_WORDS = frozenset(SECONDS)


def _end_column(header: Sequence[str]) -> int | None:
    for index, heading in enumerate(header):
        words = set(words_of(heading)) - _UNIT_WORDS
        is_timed = not words.isdisjoint(("time", "timestamp", "datetime", "ts", "at", "t"))
        is_end = is_timed and not words.isdisjoint(_ENDING.split()) and "to" not in words
        if is_end or not words.isdisjoint(_ENDS) or words in ({"end"}, {"finish"}, {"finished"}):
            return index
    return None


ROLES = {
    "time": Role(
        "timestamp datetime time planned at ts t epoch unixtime offset elapsed when arrivaltime "
        "starttime startedat createdat recordedat",
        "timestamp datetime time",
        unless=f"{_ENDING} {_LASTING} zone",
        rarely="".join(f"{word}timestamp {word}datetime " for word in _LASTING.split())
        + "start started startts begin arrival submittime minute second hour",
        units=SECONDS,
    ),
    "end": Role("", units=SECONDS, find=_end_column),
    "duration": Role(
        "duration executiontime exectime runtime runningtime servicetime exec execution",
        "duration",
        unless="billed init max min",
        rarely="responsetime processingtime latency",
        units=SECONDS,
    ),
    "date": Role("date day", "date"),
    "minutes": Role("", find=first_slot),
    "count": Role(
        "count counts cnt calls invocations requests hits callcount invocationcount requestcount "
        + " ".join(
            f"{many}{what}"
            for many in ("num", "n", "numberof", "total")
            for what in ("calls", "invocations", "requests")
        ),
        is_whole=True,
    ),
    "client": Role(
        "client clientid user userid vehicleid vehicle deviceid device taxiid taxi cabid driverid "
        "caller bikeid busid medallion mmsi uid tripid id",
        "client user vehicle device taxi",
    ),
    "node": Role("source node nodeid nodename edge edgeid site siteid stopid cellid stationid"),
    **PLACE_ROLES,
    "function": Role(
        "function functionname functionid func fn operation",
        rarely="hashfunction functionhash funcname funcid hashfunc",
    ),
    "app": Role("app hashapp appid appname application applicationid"),
    "payload": Role("payload"),
    "partition": Role("partition partitionkey partitionname partitionid"),
}
NEEDS = [("time",), ("date",), ("end",)] + [
    ("minutes", role) for role in ("function", "app", "client", "node")
]


def settle(table: Table, choices: Mapping[str, str], *, for_functions: bool) -> None:
    """Leave in `table.columns` only the roles that a replay, or a list of functions, reads."""
    columns = table.columns
    _settle_times(table, choices)
    if columns.keys().isdisjoint(("count", "minutes", "client")) and "count" not in choices:
        _note_unread_counts(table)
    if for_functions:
        for role in ("node", *PLACE_ROLES, "client", "payload", "partition"):
            columns.pop(role, None)
    elif "end" not in columns or "time" in columns:
        columns.pop("end", None)
        columns.pop("duration", None)
    if "duration" not in choices and "duration" in columns:
        texts = [table.text(row, "duration") for row in table.rows]
        if not any(text[:1].isdigit() for text in texts):
            del columns["duration"]  # A `runtime` may be python3.11.
    if "time" in columns and "duration" in columns:
        columns.pop("end", None)
    if "node" not in choices and ("latitude" in choices or "position" in choices):
        columns.pop("node", None)
    for given, missing in (("latitude", "longitude"), ("longitude", "latitude")):
        if given in columns and missing not in columns:
            if not has_places(table) and missing not in choices:
                raise InputError(
                    f"{table.source}: {table.heading(given)!r} gives a {given}, and no column a "
                    f"{missing}. Name it with --column {missing}=HEADING."
                )
            del columns[given]


def _note_unread_counts(table: Table) -> None:
    """A `token_count` or an `rps` is no number of calls, but an `event_count` may well be one."""
    counting = (i for i in table.ignored() if _COUNTING.search(" ".join(words_of(table.header[i]))))
    if unread := list(filter(table.is_numeric, counting)):
        _log.warning(
            f"warning: {table.source}: each row is taken as one call, whatever is in "
            f"{table.listed(unread)}. If a column holds the number of calls in its row, give "
            "--column count=HEADING."
        )


def _settle_times(table: Table, choices: Mapping[str, str]) -> None:
    columns, first = table.columns, table.rows[0]
    if "minutes" in columns:
        if "minutes" in choices or columns.keys().isdisjoint(("time", "end")):
            for role in ("time", "end", "count"):
                columns.pop(role, None)
            return
        if not has_places(table) and "function" not in columns:
            raise InputError(
                f"{table.source}: it has a column of times, and numbered ones from "
                f"{table.heading('minutes')!r} on. If those count the calls of each function, save "
                "it with the columns time, function and count. To ignore them: --column minutes="
            )
        del columns["minutes"]
    # A `date` that has the time of day in it outranks a column such as `lap_time`.
    is_whole = "time" not in choices and ":" in table.text(first, "date")
    is_alone = columns.keys().isdisjoint(("time", "end"))
    if is_alone or (is_whole and ":" not in table.text(first, "time")):
        columns["time"] = columns.pop("date")
    if "time" in columns and "time" not in choices:
        _check_time_is_whole(table)


def _check_time_is_whole(table: Table) -> None:
    """Beside an `hour`, a `minute` may count from that hour or from the start of the trace."""
    parts = [text for text in table.header if text.lower() in ("hour", "minute", "second")]
    if len(parts) > 1 and table.heading("time") in parts:
        raise InputError(
            f"{table.source}: the time is spread over {' and '.join(map(repr, parts))}. Join them "
            "in one column. If one of them is the whole time, give --column time=HEADING."
        )
