"""`adaptive`: placement and routing by expected latency. docs/adaptive.md says how it decides."""

from agent.core.placement.policies.adaptive.policy import Adaptive

__all__ = ["Adaptive"]
