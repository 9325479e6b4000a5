"""From a handler's return or exception to an `Outcome`, alike in every driver.

A driver uses it so:

    ctx = Context(run.function, node, run.views)
    try:
        outcome = returned(ctx, handler(ctx, request_for(run.function, run.payload)), limits)
    except Exception as error:
        ctx.close()
        outcome = raised(run.function, error, secrets)
"""

from collections.abc import Callable, Iterable, Mapping
from inspect import iscoroutinefunction
from typing import Any

from agent.core.catalogue import RESTORE
from agent.core.events import Handlers, Outcome
from leafward.context import Context
from leafward.draft import Verb
from leafward.errors import AccessError, Reject
from leafward.model import MB, Function
from leafward.problems import Problem, problem
from leafward.secrets import Mask
from leafward.sends import Send
from leafward.settings import Limits
from leafward.values import nests_deeper, unpack
from leafward.web import MARK, pack_reply, unpack_reply

Handler = Callable[[Context, Any], Any]
MOST_THREADS = 64
"""For each plain function."""


class UnpackableError(Exception):
    """A handler returned or stored what cannot be packed. Its text is safe to show a client."""


def describe(
    functions: Iterable[Function], code: Mapping[str, Handler], processes: int
) -> Handlers:
    """`code` need not have the isolated functions, each of which gets so many `processes`."""
    workers, coreless = {}, set()
    for function in functions:
        if function.handler and function.isolation == "process":
            workers[function.name] = processes
        elif function.handler and iscoroutinefunction(code[function.name]):
            coreless.add(function.name)
        elif function.handler:
            workers[function.name] = MOST_THREADS
    return Handlers(workers, frozenset(coreless))


def returned(ctx: Context, result: Any, limits: Limits) -> Outcome:
    """Raises, as the handler itself might have, if what it left cannot be stored or sent."""
    ctx.close()
    try:
        outcome = Outcome(pack_reply(ctx.function, result))
        for name, draft in ctx.drafts.items():
            if changes := draft.changes():
                outcome.changes[name] = changes
            if draft.strong:
                outcome.read, outcome.scans = draft.read, draft.scans
    except (TypeError, ValueError) as error:
        raise UnpackableError(str(error)) from error
    if ctx.sends:
        outcome.sends = tuple(ctx.sends)
    excess = _excess(outcome, limits)
    return outcome if excess is None else Outcome(problem=problem("too-large", excess))


def raised(function: Function, error: BaseException, secrets: Mapping[str, str]) -> Outcome:
    """The driver logs the traceback of anything but a `Reject`. The client never sees it."""
    if isinstance(error, Reject):
        detail = Mask(secrets)(error.detail).encode(errors="replace").decode()
        return Outcome(problem=Problem(error.status, "rejected", detail))
    if isinstance(error, AccessError):
        detail = str(error)
    elif isinstance(error, UnpackableError):
        detail = f"function {function.name!r}: {error}"
    else:
        detail = f"function {function.name!r} raised {type(error).__name__}: see the node's log"
    return Outcome(problem=problem("handler-failed", Mask(secrets)(detail)))


def built_in(function: Function, source: str) -> Handler:
    """The handler of a function that names none. The driver waits `exec_ms / speed` first."""

    def synthetic(ctx: Context, request: Any) -> None:
        client = request.get("client", source) if isinstance(request, dict) else source
        key = f"client-{client}"
        for name in function.reads:
            ctx[name].get(key)
        for name in function.writes:
            ctx[name].increment(key)

    def restore(ctx: Context, page: Any) -> None:
        """A page is {"delete": [key, ...], "assign": {key: value}}."""
        collection = ctx[function.writes[0]]
        for key in page.get("delete", ()):
            collection.pop(key, None)
        collection.update(page.get("assign", {}))

    return restore if function.name.startswith(RESTORE) else synthetic


def _excess(outcome: Outcome, limits: Limits) -> str | None:
    """The limit that an outcome passes, in words."""
    body, is_value = outcome.body, outcome.body[:1] != MARK
    if len(body if is_value else unpack_reply(body).body) > limits.request_mb * MB:
        return f"the reply is over limits.request_mb ({limits.request_mb:g})"
    if is_value and _too_deep(body, limits):
        return f"the reply is nested deeper than limits.nesting ({limits.nesting})"
    written = 0
    for name, changes in outcome.changes.items():
        for key, verb, operand in changes:
            size = len(key) + len(operand or b"")
            written += size
            if size > limits.value_mb * MB:
                return f"{name}[{key[:40]!r}] is over limits.value_mb ({limits.value_mb:g})"
            if verb is Verb.ASSIGN and operand and _too_deep(operand, limits):
                return f"{name}[{key[:40]!r}] is deeper than limits.nesting ({limits.nesting})"
    if outcome.sends:
        if excess := _excess_of_sends(outcome.sends, limits):
            return excess
        written += sum(len(send.request) for send in outcome.sends)
    if written > limits.write_mb * MB:
        return f"the call's writes are over limits.write_mb ({limits.write_mb:g})"
    return None


def _excess_of_sends(sends: tuple[Send, ...], limits: Limits) -> str | None:
    if len(sends) > limits.sends_per_call:
        return f"the call's sends are over limits.sends_per_call ({limits.sends_per_call})"
    for send in sends:
        what = f"the request sent to {send.function[:200]!r}"
        if len(send.request) > limits.request_mb * MB:
            return f"{what} is over limits.request_mb ({limits.request_mb:g})"
        if _too_deep(send.request, limits):
            return f"{what} is nested deeper than limits.nesting ({limits.nesting})"
    return None


def _too_deep(packed: bytes, limits: Limits) -> bool:
    """Also proves that a long value unpacks. Each level takes a byte, so a short one is safe."""
    return len(packed) > limits.nesting and nests_deeper(unpack(packed), limits.nesting)
