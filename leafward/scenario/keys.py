"""Every key of a scenario file. The reader and the JSON Schema both come from these tables."""

from typing import get_args, get_type_hints

from msgspec import Struct

from leafward.model import Collection, Fault, Function
from leafward.scenario.data import Contents, Handler, Value
from leafward.scenario.kinds import Choice, Flag, Key, Kind, ListOf, Name, Number, Record
from leafward.scenario.variables import Variables
from leafward.settings import Limits, Tuning

VERSION = 1

_AMOUNT = Number()
_POSITIVE = Number(positive=True)
_NAMES = ListOf(Name())
_PERIODS = ("epoch_s", "memory_s", "window_s", "heartbeat_s")


def _choice(struct: type[Struct], key: str) -> Choice:
    return Choice(get_args(get_type_hints(struct)[key]))


def _settings(what: str, struct: type[Struct]) -> Record:
    def kind(key: str, annotation: type) -> Kind:
        if annotation is bool:
            return Flag()
        if key in ("decay", "utilisation"):
            return Number(most=1, positive=key == "utilisation")
        # A period or a limit of zero would stop a node, or make it spin.
        positive = struct is Limits or key in _PERIODS
        return Number(positive=positive, whole=annotation is int)

    hints = get_type_hints(struct)
    return Record(what, {key: Key(kind(key, hints[key])) for key in struct.__struct_fields__})


_LINK = {
    "latency_ms": Key(_AMOUNT, "One way, on the link to the parent."),
    "bandwidth_mbps": Key(
        Number(positive=True, unlimited=True), "Megabits a second, on the link to the parent."
    ),
}
_MACHINE = {
    "storage_mb": Key(Number(unlimited=True), "Room for replicas. The root's is unlimited."),
    "speed": Key(_POSITIVE, "A function takes exec_ms / speed here."),
    "cores": Key(Number(1, whole=True), "How many calls compute at once. The root has no bound."),
}

NODE = Record(
    "a node",
    {
        "name": Key(Name(), "Any printable text but 'controller'."),
        "parent": Key(Name(), "The node above. Only the root has none."),
        **_LINK,
        **_MACHINE,
        "latitude": Key(Number(-90, 90), "Degrees north, for traces that give positions."),
        "longitude": Key(Number(-180, 180), "Degrees east, for traces that give positions."),
    },
    required=("name",),
)

TREE = Record(
    "a tree",
    {
        "fogs": Key(Number(whole=True), "Nodes under the cloud."),
        "edges_per_fog": Key(Number(whole=True), "Nodes under each fog."),
        "cloud": Key(Record("the cloud", {"speed": _MACHINE["speed"]}), "Figures for the root."),
        "fog": Key(Record("a tier", _LINK | _MACHINE), "Figures for every fog."),
        "edge": Key(Record("a tier", _LINK | _MACHINE), "Figures for every edge."),
    },
)

COLLECTION = Record(
    "a collection",
    {
        "name": Key(Name(in_urls=True), "Any printable text without '/'."),
        "consistency": Key(
            _choice(Collection, "consistency"),
            "strong: one leader orders the writes. eventual: any replica takes them.",
        ),
        "size_mb": Key(_AMOUNT, "The least that a replica counts for."),
        "ack": Key(_choice(Collection, "ack"), "Where a strong write is before it succeeds."),
        "initial": Key(Contents(), "The keys and values that it starts with."),
        "failover_after_s": Key(
            _POSITIVE, "A leader that is cut off for this long stops, and the root takes over."
        ),
        "partitioned": Key(Flag(), "Each call names a partition, which is placed by itself."),
        "ttl_s": Key(_POSITIVE, "A key goes this long after its last write."),
    },
    required=("name",),
)

FUNCTION = Record(
    "a function",
    {
        "name": Key(Name(in_urls=True), "Any printable text without '/'."),
        "handler": Key(Handler(), "file.py:name. With none, the function is synthetic."),
        "reads": Key(_NAMES, "The collections that it only reads."),
        "writes": Key(_NAMES, "The collections that it writes, and may read."),
        "exec_ms": Key(_AMOUNT, "How long it runs at speed 1."),
        "timeout_s": Key(_POSITIVE, "A call's deadline."),
        "isolation": Key(_choice(Function, "isolation"), "process: run in worker processes."),
        "http": Key(Flag(), "The handler takes a Request, and may return a Response."),
        "sends": Key(Flag(), "It may use ctx.send even if it writes no collection."),
        "every_s": Key(_POSITIVE, "The tree calls it at this interval."),
    },
    required=("name",),
)

CLIENT = Record(
    "a client",
    {
        "function": Key(Name(), "The function that it calls."),
        "node": Key(Name(), "The node that it calls from."),
        "rate": Key(_AMOUNT, "Calls a second, with Poisson arrivals."),
        "payload": Key(Value(), "The body of each call."),
        "moves_to": Key(_NAMES, "The other nodes that it cycles through."),
        "move_every_s": Key(_POSITIVE, "How long it stays at each."),
        "partition": Key(Name(), "The partition that it calls. Left out, it has one of its own."),
        "partitions": Key(
            Number(positive=True, whole=True), "How many of its own it calls, drawn evenly."
        ),
    },
    required=("function", "node", "rate"),
)

FAULT = Record(
    "a fault",
    {
        "at_s": Key(_AMOUNT, "When, from the start of the load."),
        "action": Key(
            _choice(Fault, "action"), "cut, heal and link act on the link to the parent."
        ),
        "node": Key(Name(), "The node that it strikes."),
        **_LINK,
        "jitter_ms": Key(_AMOUNT, "How much the link's latency varies."),
        "loss_percent": Key(Number(most=100), "The share of packets that the link loses."),
    },
    required=("at_s", "action", "node"),
)

SCENARIO = Record(
    "a scenario",
    {
        "version": Key(Number(1, VERSION, whole=True), "The version of this format."),
        "alpha": Key(_AMOUNT, "The weight of storage against latency."),
        "cloud_copy": Key(Flag(), "Whether the root holds everything. false is for plan only."),
        "nodes": Key(ListOf(NODE), "The tree, in any order."),
        "tree": Key(TREE, "A balanced tree of three tiers, in place of nodes."),
        "collections": Key(ListOf(COLLECTION), "The application's data."),
        "functions": Key(ListOf(FUNCTION), "The application's code."),
        "secrets": Key(Variables(), "The environment variables that handlers get as ctx.secrets."),
        "clients": Key(ListOf(CLIENT), "The load."),
        "faults": Key(ListOf(FAULT), "What goes wrong during a run."),
        "tuning": Key(_settings("tuning", Tuning), "How placement reacts."),
        "limits": Key(_settings("limits", Limits), "Where a node stops accepting work."),
    },
)
