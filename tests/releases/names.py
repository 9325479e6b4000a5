"""Prints, as JSON, the names that the Leafward on the path offers to code and on a command line.

A signature is a list such as ["self", "a", "b=", "*", "c="], where `=` marks a default.
"""

import dis
import inspect
import json
import sys
from enum import EnumType
from importlib import import_module
from typing import get_args

import typer.main

from deploy.cli import build
from leafward.scenario import load
from leafward.scenario.schema import schema_text
from leafward.testing import Sandbox

MODULES = (
    "leafward",
    "leafward.testing",
    "leafward.scenario",
    "leafward.plan",
    "leafward.cost",
    "controller.planners",
    "agent.policy",
)
PROTOCOLS = {
    f"__{name}__"
    for name in ("enter", "exit", "aenter", "aexit", "getitem", "setitem", "delitem", "iter", "len")
} | {"__contains__"}


def signature(function):
    words = []
    for parameter in inspect.signature(function).parameters.values():
        if parameter.kind is parameter.KEYWORD_ONLY and not any(w[0] == "*" for w in words):
            words.append("*")
        stars = {parameter.VAR_POSITIONAL: "*", parameter.VAR_KEYWORD: "**"}.get(parameter.kind, "")
        name = "_" if parameter.kind is parameter.POSITIONAL_ONLY else parameter.name
        words.append(stars + name + "=" * (parameter.default is not parameter.empty))
    return words


def attributes(cls):
    """Those of its instances too, without making one."""
    found = set(dir(cls))
    for base in cls.__mro__:
        found |= set(vars(base).get("__annotations__", ()))
        if inspect.isfunction(init := vars(base).get("__init__")):
            found |= {op.argval for op in dis.get_instructions(init) if op.opname == "STORE_ATTR"}
    inherited = dir(Exception) if issubclass(cls, Exception) else ()
    return {name for name in found - {*inherited} if name[0] != "_" or name in PROTOCOLS}


def describe(name, value, names, signatures):
    names.append(name)
    if inspect.iscoroutinefunction(value):
        names.append(f"{name} is async")
    elif inspect.isroutine(value):
        names.append(f"{name} is not async")
    if inspect.isfunction(value) or inspect.ismethod(value):
        signatures[name] = signature(value)
    elif inspect.isclass(value):
        if not issubclass(value, Exception) or inspect.isfunction(value.__init__):
            signatures[name] = signature(value)
        if issubclass(value, Exception):
            names += [f"{name} is a {base.__name__}" for base in value.__mro__[1:-2]]
        for member in attributes(value):
            found = getattr(value, member, None)
            describe(
                f"{name}.{member}", found if inspect.isroutine(found) else None, names, signatures
            )


def python(scenario):
    names, signatures = [], {}
    for module in map(import_module, MODULES):
        for name in module.__all__:
            describe(f"{module.__name__}.{name}", getattr(module, name), names, signatures)
    names += [f"planner {name}" for name in import_module("controller.planners").NAMES]
    # These have no public name, and are reached through what has.
    reached = {"scenario": type(scenario)}
    for part in ("nodes", "collections", "functions", "clients"):
        reached[f"scenario.{part}[]"] = type(getattr(scenario, part)[0])
    Sandbox({"any": {}}).call(lambda ctx, _: reached.update({"ctx[name]": type(ctx["any"])}))
    for name, cls in reached.items():
        describe(name, cls, names, signatures)
        del signatures[name]
    return names, signatures


def commands(command, called):
    """Yields each with its parameters, those of a group's commands included."""
    yield called, command.params
    for name, below in getattr(command, "commands", {}).items():
        yield from commands(below, f"{called} {name}")


def command_line():
    names, signatures, variables = [], {}, set()
    for called, parameters in commands(typer.main.get_command(build()), "leafward"):
        arguments, required = [], []
        for each in parameters:
            if each.param_type_name == "argument":
                arguments.append("*_" if each.nargs < 0 else "_" if each.required else "_=")
                labels = [f"{called} argument {len(arguments)}"]
            else:
                value = "" if each.is_flag else " VALUE"
                labels = [f"{called} {flag}{value}" for flag in (*each.opts, *each.secondary_opts)]
                names += [f"{label} repeats" for label in labels if each.multiple]
                required += each.opts[:1] * each.required
            names += labels
            kind = each.type_descriptor.annotation
            choices = [c.value for c in kind] if isinstance(kind, EnumType) else get_args(kind)
            names += [f"{labels[0]} takes {c}" for c in choices if isinstance(c, str)]
            if each.envvar:
                variables.add(f"{each.envvar} for {labels[0]}")
        signatures[called] = [*arguments, "*", *required] if required else arguments
    return names, signatures, variables


def keys(schema, path=""):
    yield from (f"{path}: {choice}" for choice in schema.get("enum", ()))
    for key, below in schema.get("properties", {}).items():
        yield f"{path}.{key}".lstrip(".")
        yield from keys(below, f"{path}.{key}".lstrip("."))
    for nested in ("items", "additionalProperties"):
        if isinstance(schema.get(nested), dict):
            yield from keys(schema[nested], f"{path}[]")
    for choice in (*schema.get("oneOf", ()), *schema.get("anyOf", ())):
        yield from keys(choice, path)


if __name__ == "__main__":
    public, calls = python(load(sys.argv[1]))
    flags, usages, variables = command_line()
    sections = {
        "python": public,
        "command line": flags,
        "environment": variables,
        "scenario": keys(json.loads(schema_text())),
    }
    names = {section: sorted(set(found)) for section, found in sections.items()}
    print(json.dumps({"names": names, "signatures": calls | usages}))
