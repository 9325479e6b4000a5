"""The node itself, as far as every room needs to know it."""

from leafward.model import Node


class Here:
    def __init__(self, node: Node) -> None:
        self.node = node
        """Its figures. Those of its link may change."""
        self.name = node.name
        self.parent = node.parent
        self.is_root = node.parent is None
        self.booted = 0.0
        self.draining = False
        """From the request on, calls are passed to the parent and no replica is taken."""
