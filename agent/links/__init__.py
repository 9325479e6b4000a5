"""A node's WebSockets to its parent and its children."""
