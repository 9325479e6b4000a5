"""The built-in policies."""

from agent.core.policies.av import AggregatedView
from agent.core.policy import Policy

BUILT_IN: dict[str, type[Policy]] = {"av": AggregatedView}
