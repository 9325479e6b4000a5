"""A handler's first argument."""

from collections.abc import Mapping
from typing import Any

from leafward.draft import Draft, View, too_late
from leafward.errors import AccessError
from leafward.model import Function
from leafward.secrets import NO_SECRETS
from leafward.sends import Send, make_send


class Context:
    """A handler's first argument. `ctx[name]` is a collection and `ctx.node` the node's name.

    Of a partitioned collection it is the partition that the call names: `ctx.partition`.
    """

    __slots__ = (
        "_call", "_is_open", "_views", "drafts", "function", "node", "partition", "secrets", "sends"
    )  # fmt: skip

    def __init__(
        self,
        function: Function,
        node: str,
        views: Mapping[str, View],
        partition: str | None = None,
        secrets: Mapping[str, str] = NO_SECRETS,
        call: int | str = 0,
    ) -> None:
        self.node = node
        self.partition = partition
        self.secrets = secrets
        self.drafts: dict[str, Draft] = {}
        self.sends: list[Send] = []
        self._call = call
        self.function = function
        self._views = views
        self._is_open = True

    def __getitem__(self, name: str) -> Draft:
        if not self._is_open:
            raise too_late(self.function, f"collection {name!r}")
        draft = self.drafts.get(name)
        if draft is None:
            if name not in self._views:
                raise AccessError(
                    f"function {self.function.name!r} used collection {name!r}, "
                    "which it does not declare: list it under `reads` or `writes`"
                )
            draft = self.drafts[name] = Draft(name, self._views[name], self.function)
        return draft

    @property
    def call_id(self) -> str:
        """The same on each run and each delivery of one call, and on no other call."""
        return self._call if isinstance(self._call, str) else f"{self._call:016x}"

    def send(
        self,
        function: str,
        request: Any = None,
        *,
        partition: str | None = None,
        delay_s: float = 0,
    ) -> None:
        """Have a function called later, if and only if this call commits."""
        if not self._is_open:
            raise too_late(self.function, "ctx.send")
        if not self.function.is_writer:
            raise AccessError(
                f"function {self.function.name!r} used ctx.send, but declares no effect: "
                "give it `sends: true`"
            )
        self.sends.append(make_send(function, request, partition, delay_s))

    def close(self) -> None:
        """The handler has ended. A task or thread that it left behind gets errors from now on."""
        self._is_open = False
        for draft in self.drafts.values():
            draft.is_open = False
