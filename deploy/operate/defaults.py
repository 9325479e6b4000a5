"""Defaults that `--help` shows. This imports nothing, so that showing them costs nothing."""

DEFAULT_POLICY = "adaptive"
DEFAULT_REPLAN_EVERY_S = 2.0
