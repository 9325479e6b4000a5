"""Driving a tree with calls: their schedule, sending them, and watching the tree meanwhile."""
