"""Driving a tree with calls: sending them, and watching the tree meanwhile."""
