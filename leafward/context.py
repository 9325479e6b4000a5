"""A handler's first argument."""

from collections.abc import Mapping

from leafward.draft import Draft, View, too_late
from leafward.errors import AccessError
from leafward.model import Function
from leafward.secrets import NO_SECRETS


class Context:
    """A handler's first argument. `ctx[name]` is a collection and `ctx.node` the node's name.

    Of a partitioned collection it is the partition that the call names: `ctx.partition`.
    """

    __slots__ = ("_is_open", "_views", "drafts", "function", "node", "partition", "secrets")

    def __init__(
        self,
        function: Function,
        node: str,
        views: Mapping[str, View],
        partition: str | None = None,
        secrets: Mapping[str, str] = NO_SECRETS,
    ) -> None:
        self.node = node
        self.partition = partition
        self.secrets = secrets
        self.drafts: dict[str, Draft] = {}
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

    def close(self) -> None:
        """The handler has ended. A task or thread that it left behind gets errors from now on."""
        self._is_open = False
        for draft in self.drafts.values():
            draft.is_open = False
