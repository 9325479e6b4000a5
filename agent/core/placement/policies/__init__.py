"""The built-in policies, and finding one by name."""

from collections.abc import Callable
from inspect import signature
from typing import Any

from agent.core.placement.policies.adaptive import Adaptive
from agent.core.placement.policies.av import AggregatedView
from agent.core.placement.policies.guard import guarded
from agent.core.placement.policies.planned import Planned
from agent.core.placement.policy import Policy
from leafward.errors import InputError

BUILT_IN: dict[str, type[Policy]] = {"av": AggregatedView, "adaptive": Adaptive, "planned": Planned}


def find(name: str, load: Callable[[str], Any]) -> type[Policy]:
    """`load` imports a user's `module:Class`."""
    if name in BUILT_IN:
        return BUILT_IN[name]
    if ":" not in name:
        raise InputError(f"there is no policy {name!r}: use {', '.join(BUILT_IN)} or module:Class")
    found = load(name)
    if not (isinstance(found, type) and issubclass(found, Policy)):
        raise InputError(
            f"policy {name} is not a subclass of agent.policy.Policy. "
            f"If it is a planner, write planner:{name}"
        )
    try:
        signature(found).bind(None)
    except TypeError:
        raise InputError(f"policy {name}: its __init__ must take one argument, the site") from None
    return guarded(found)
