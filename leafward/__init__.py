"""Stateful functions on a tree of cloud, fog and edge nodes.

The names in `__all__` are the public API. docs/python-api.md lists the public modules.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from leafward.errors import AccessError, InputError, LeafwardError, Reject

__all__ = [
    "AccessError",
    "AsyncClient",
    "CallError",
    "Client",
    "Context",
    "InputError",
    "LeafwardError",
    "Reject",
    "Reply",
    "Request",
    "Response",
]

# A handler's module should not pay for an HTTP library, nor `leafward --help` for anything.
_LAZY = {
    "AsyncClient": "client.awaiting",
    "CallError": "client.reply",
    "Client": "client.blocking",
    "Context": "context",
    "Reply": "client.reply",
    "Request": "web",
    "Response": "web",
}

if TYPE_CHECKING:
    from leafward.client.awaiting import AsyncClient
    from leafward.client.blocking import Client
    from leafward.client.reply import CallError, Reply
    from leafward.context import Context
    from leafward.web import Request, Response
else:

    def __getattr__(name):
        if name not in _LAZY:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"leafward.{_LAZY[name]}"), name)

    def __dir__():
        return sorted({*globals(), *_LAZY})
