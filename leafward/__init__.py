"""Stateful functions on a tree of cloud, fog and edge nodes.

The names in `__all__` are the public API. docs/python-api.md lists the public modules.
"""

from leafward.context import Context
from leafward.errors import InputError, LeafwardError, Reject

__all__ = ["Context", "InputError", "LeafwardError", "Reject"]
