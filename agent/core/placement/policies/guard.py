"""A user's policy runs in the middle of the core's own steps, so it must never raise into them."""

import traceback
from collections.abc import Callable
from typing import Any

from agent.core.placement.policy import Policy
from agent.core.placement.site import Site
from leafward.errors import InputError

_HOOKS = [name for name in vars(Policy) if not name.startswith("_")]


def guarded(policy: type[Policy]) -> type[Policy]:
    """Where a hook raises, the node warns once and does what `Policy` would."""

    class Guarded(Policy):
        def __init__(self, site: Site) -> None:
            super().__init__(site)
            self._failed: set[str] = set()
            self._inner = self._try("__init__", lambda: policy(site), lambda: Policy(site))

        def _try(self, hook: str, attempt: Callable[[], Any], instead: Callable[[], Any]) -> Any:
            try:
                return attempt()
            except Exception as error:
                if hook == "instructed" and isinstance(error, InputError):
                    raise  # That is how a plan is refused.
                if hook not in self._failed:
                    self._failed.add(hook)
                    line = traceback.extract_tb(error.__traceback__)[-1].lineno
                    self.site.warn(f"{policy.__name__}.{hook} raised {error!r} at line {line}")
                return instead()

    def forward(hook: str) -> Callable[..., Any]:
        return lambda self, *arguments: self._try(
            hook,
            lambda: getattr(self._inner, hook)(*arguments),
            lambda: None if hook == "timer" else getattr(Policy, hook)(self, *arguments),
        )

    for hook in _HOOKS:
        setattr(Guarded, hook, forward(hook))
    Guarded.__name__ = policy.__name__
    return Guarded
