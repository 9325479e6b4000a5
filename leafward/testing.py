"""Run handlers in a test, with no tree.

box = Sandbox.load("examples/travel", {"seats": {"AZ204": 1}})
assert box.call("book", {"flight": "AZ204"})["left"] == 0
assert box["seats"] == {"AZ204": 0}
"""

import asyncio
import inspect
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from os import PathLike
from pathlib import Path
from typing import Any, Self
from weakref import WeakKeyDictionary

from leafward.code import Code
from leafward.context import Context
from leafward.errors import AccessError, InputError, Reject
from leafward.mailbox import Mailbox, SentCall
from leafward.model import Collection, Function, Scenario
from leafward.partitions import collection_of, is_partition
from leafward.plain_view import PlainView
from leafward.scenario import load
from leafward.scenario.mistakes import suggest
from leafward.secrets import Secrets
from leafward.sends import Send, fault_in_target
from leafward.tables import Tables
from leafward.values import pack, unpack
from leafward.web import Request, pack_reply, pack_request, request_for, unpack_reply

__all__ = ["Sandbox", "SentCall"]

Data = Mapping[str, Mapping[str, Any]]
Handler = Callable[[Context, Any], Any]
Names = str | Iterable[str] | None

_MEND = "list it under the scenario's `secrets`, and give the sandbox its value as `secrets=`"


class Sandbox:
    """Collections in memory, which handlers use through the `Context` that a node gives them.

    Whatever a handler raises reaches the test as it is, and then nothing has changed. A partition
    is named as `carts/alice`.
    """

    def __init__(
        self,
        collections: Data | None = None,
        *,
        node: str = "sandbox",
        secrets: Mapping[str, str] | None = None,
    ) -> None:
        self.node = node
        """What handlers see as `ctx.node`."""
        self.undelivered: list[tuple[SentCall, Reject]] = []
        """The sent calls that were rejected."""
        self._mailbox = Mailbox()
        self._secrets = dict(secrets or {})
        self._tables = Tables(map(_implied, collections or ()))
        self._scenario: Scenario | None = None
        self._turns = WeakKeyDictionary[asyncio.AbstractEventLoop, asyncio.Lock]()
        for name, values in (collections or {}).items():
            self[name] = values

    @classmethod
    def load(
        cls,
        scenario: Scenario | str | PathLike[str],
        collections: Data | None = None,
        *,
        node: str = "sandbox",
        secrets: Mapping[str, str] | None = None,
    ) -> Self:
        """With a scenario's functions and collections. `collections` replaces `initial` values.

        Its secrets come from the environment, unless they are among `secrets`.
        """
        box = cls(node=node, secrets=secrets)
        box._scenario = scenario if isinstance(scenario, Scenario) else load(scenario)
        box._read_secrets(box._scenario.secrets)
        box._mailbox = Mailbox(box._scenario.functions)
        box._tables = Tables(box._scenario.collections)
        for name, values in (collections or {}).items():
            box[name] = values
        return box

    def __getitem__(self, name: str) -> dict[str, Any]:
        """A copy of a collection, or of a partition."""
        table = self._tables.get(name, self._mailbox.now_s)
        return {key: unpack(packed) for key, packed in sorted(table.values.items())}

    def __setitem__(self, name: str, values: Mapping[str, Any]) -> None:
        """Replace all that a collection holds."""
        # The values pass through a handler's context, so that keys are checked as a node would.
        ctx = Context(Function("setup", writes=(name,)), self.node, {name: PlainView({})})
        ctx[name].update(values)
        packed = {key: pack(value) for key, value in ctx[name].items()}
        self._tables.replace(name, packed, self._mailbox.now_s)

    def call(
        self,
        function: str | Handler,
        request: Any = None,
        *,
        partition: str | None = None,
        reads: Names = None,
        writes: Names = None,
    ) -> Any:
        """Run a scenario's function by its name, or any handler, and return its reply.

        A handler given as such may use `reads` and `writes`, or with neither, every collection:
        the partitioned ones only if the call has a `partition`.
        """
        packed = _pack(request)
        return self._run(*self._prepare(function, request, partition, reads, writes), packed)

    async def call_async(
        self,
        function: str | Handler,
        request: Any = None,
        *,
        partition: str | None = None,
        reads: Names = None,
        writes: Names = None,
    ) -> Any:
        """As `call`, on the running event loop. Calls made together run one after another."""
        packed = _pack(request)
        async with self._turn():
            handler, ctx = self._prepare(function, request, partition, reads, writes)
            return await self._run_async(handler, ctx, packed)

    @property
    def sent(self) -> list[SentCall]:
        """The sent calls that have not run yet, in the order in which they are due."""
        return [call for call, _ in self._mailbox.waiting]

    def advance(self, seconds: float = 0) -> None:
        """Let time pass, and run each sent call and each call of `every_s` as it falls due.

        One that is rejected goes to `undelivered`. If one raises anything else, it stays in `sent`.
        """
        for call, call_id in self._mailbox.due_within(seconds):
            with self._delivering(call, call_id) as (handler, ctx):
                self._run(handler, ctx, pack(call.request))

    async def advance_async(self, seconds: float = 0) -> None:
        """As `advance`, on the running event loop."""
        async with self._turn():
            for call, call_id in self._mailbox.due_within(seconds):
                with self._delivering(call, call_id) as (handler, ctx):
                    await self._run_async(handler, ctx, pack(call.request))

    def _turn(self) -> asyncio.Lock:
        return self._turns.setdefault(asyncio.get_running_loop(), asyncio.Lock())

    def _run(self, handler: Handler, ctx: Context, packed: bytes) -> Any:
        with closing(ctx):
            result = handler(ctx, request_for(ctx.function, packed))
            if inspect.iscoroutine(result):
                if _is_in_loop():
                    result.close()
                    raise InputError(
                        "in an async test, use `await sandbox.call_async(...)` or `advance_async`"
                    )
                result = asyncio.run(result)
            return self._commit(ctx, result)

    async def _run_async(self, handler: Handler, ctx: Context, packed: bytes) -> Any:
        argument = request_for(ctx.function, packed)
        with closing(ctx):
            if inspect.iscoroutinefunction(handler):
                result = handler(ctx, argument)
            else:
                result = await asyncio.to_thread(handler, ctx, argument)
            return self._commit(ctx, await result if inspect.iscoroutine(result) else result)

    @contextmanager
    def _delivering(self, call: SentCall, call_id: str) -> Iterator[tuple[Handler, Context]]:
        try:
            yield self._prepare(call.function, call.request, call.partition, None, None, call_id)
        except Reject as rejection:
            self.undelivered.append((call, rejection))

    def _check_target(self, send: Send) -> None:
        if (scenario := self._scenario) is not None:
            is_known = any(each.name == send.function for each in scenario.functions)
            is_partitioned = send.function in scenario.partitioned_functions()
            if fault := fault_in_target(send, is_partitioned if is_known else None):
                raise AccessError(f"the handler {fault}")

    def _prepare(
        self,
        function: str | Handler,
        request: Any,
        partition: str | None,
        reads: Names,
        writes: Names,
        call_id: str | None = None,
    ) -> tuple[Handler, Context]:
        is_bare, is_http = reads is None and writes is None, isinstance(request, Request)
        if not isinstance(function, str):
            handler, name = function, getattr(function, "__name__", "handler")
            written = self._tables.in_reach(partition) if is_bare else _listed(writes)
            declared = Function(name, None, _listed(reads), written, http=is_http, sends=is_bare)
        elif is_bare:
            handler, declared = self._find(function)
            if is_http:
                _check_takes(declared, request)
        else:
            raise InputError(f"the scenario says what {function!r} reads and writes: give neither")
        views = self._tables.views(declared, partition, self._mailbox.now_s)
        secrets, call_id = Secrets(self._secrets, _MEND), call_id or self._mailbox.new_id()
        return handler, Context(declared, self.node, views, partition, secrets, call_id)

    def _read_secrets(self, declared: tuple[str, ...]) -> None:
        for name in self._secrets.keys() - set(declared):
            raise InputError(f"the scenario has no secret {name!r}. List it under `secrets`.")
        self._secrets = {n: os.environ[n] for n in declared if os.environ.get(n)} | self._secrets

    def _find(self, name: str) -> tuple[Handler, Function]:
        if self._scenario is None:
            raise InputError(f"to call {name!r} by name, make the sandbox with `Sandbox.load`")
        functions = {function.name: function for function in self._scenario.functions}
        if name not in functions:
            raise InputError(f"the scenario has no function {name!r}. {suggest(name, functions)}")
        if functions[name].handler is None:
            raise InputError(f"function {name!r} is synthetic: it has no handler to test")
        return Code(Path(self._scenario.folder or ".")).handler(functions[name]), functions[name]

    def _commit(self, ctx: Context, result: Any) -> Any:
        """All is packed before anything is stored, so a value that cannot be changes nothing."""
        reply = unpack_reply(pack_reply(ctx.function, result))
        for send in ctx.sends:
            self._check_target(send)
        tables = self._tables.views(ctx.function, ctx.partition, self._mailbox.now_s)
        changes = [
            (tables[name], key, pack(draft[key]) if key in draft else None)
            for name, draft in ctx.drafts.items()
            for key in {change[0] for change in draft.changes()}
        ]
        for table, key, packed in changes:
            table.put(key, packed, self._mailbox.now_s)
        self._mailbox.add(ctx.sends)
        return reply


def _implied(name: str) -> Collection:
    """With no scenario, only a name such as `carts/alice` says that a collection is partitioned."""
    return Collection(collection_of(name), partitioned=is_partition(name))


def _pack(request: Any) -> bytes:
    return pack_request(request) if isinstance(request, Request) else pack(request)


def _check_takes(function: Function, request: Request) -> None:
    if not function.http:
        raise InputError(f"function {function.name!r} takes a Request only under `http: true`")
    if request.method != "POST" and function.is_writer:
        raise InputError(f"function {function.name!r} writes, and so takes no {request.method}")


def _listed(names: Names) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names or ())


def _is_in_loop() -> bool:
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return False
    return True
