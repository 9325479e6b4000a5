"""Planners, and the loop that applies their plans to a running tree."""
