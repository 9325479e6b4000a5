"""The places where a tree can run: as processes, as containers, or in the simulator."""

DEFAULT_POLICY = "adaptive"
DEFAULT_REPLAN_EVERY_S = 2.0
