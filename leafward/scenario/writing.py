"""A Scenario as a document again, such that reading it gives the same Scenario."""

from math import inf
from typing import Any

from msgspec import Struct
from msgspec.structs import fields

from leafward.model import Scenario
from leafward.scenario.build import default_timeout_s
from leafward.scenario.keys import VERSION
from leafward.values import unpack


def to_document(scenario: Scenario) -> dict[str, Any]:
    """Mappings, lists and scalars, without the keys that have their default."""
    slowest = min(node.speed for node in scenario.nodes)
    nodes = _entries(scenario.nodes)
    for entry in nodes:
        if position := scenario.positions.get(entry["name"]):
            entry["latitude"], entry["longitude"] = position
    collections = _entries(scenario.collections)
    for collection, entry in zip(scenario.collections, collections, strict=True):
        if collection.initial:
            entry["initial"] = {key: unpack(value) for key, value in collection.initial.items()}
    functions = _entries(scenario.functions)
    for function, entry in zip(scenario.functions, functions, strict=True):
        if function.handler is None:
            entry["timeout_s"] = _figure(function.timeout_s)
            if function.timeout_s == default_timeout_s(function.exec_ms, slowest):
                del entry["timeout_s"]
    sections = {
        "nodes": nodes,
        "collections": collections,
        "functions": functions,
        "secrets": list(scenario.secrets),
        "clients": _entries(scenario.clients),
        "faults": _entries(scenario.faults),
        "tuning": _entries((scenario.tuning,))[0],
        "limits": _entries((scenario.limits,))[0],
    }
    head = {"version": VERSION, "alpha": scenario.alpha, "cloud_copy": scenario.cloud_copy}
    return head | {key: section for key, section in sections.items() if section}


def dump(scenario: Scenario) -> str:
    """The scenario as YAML, one entry a line."""
    from leafward.scenario.yaml_writer import write_yaml

    return write_yaml(to_document(scenario))


def _entries(structs: tuple[Struct, ...]) -> list[dict[str, Any]]:
    defaults = {
        field.name: field.default_factory() if callable(field.default_factory) else field.default
        for field in (fields(structs[0]) if structs else ())
    }
    return [
        {
            key: value if key == "payload" else _figure(value)
            for key, default in defaults.items()
            if (value := getattr(struct, key)) != default or key == "consistency"
        }
        for struct in structs
    ]


def _figure(value: Any) -> Any:
    if isinstance(value, float):
        return "unlimited" if value == inf else int(value) if value.is_integer() else float(value)
    return list(value) if isinstance(value, tuple) else value
