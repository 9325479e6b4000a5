"""Planners: from one snapshot of demand to a plan. docs/planners.md describes each."""

from controller.planners.entry import plan
from controller.planners.registry import NAMES
from controller.planners.task import Planner, Task

__all__ = ["NAMES", "Planner", "Task", "plan"]
