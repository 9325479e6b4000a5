"""A collection as a handler sees it: a mapping that notes changes and applies none."""

from collections.abc import Iterable, Iterator, MutableMapping
from enum import IntEnum
from sys import float_info
from typing import Any, Protocol, cast

from leafward.errors import AccessError
from leafward.model import Function
from leafward.values import pack, pack_member, unpack


class View(Protocol):
    """A collection as it stood when the call began. Safe to read from any thread."""

    strong: bool

    def get(self, key: str) -> bytes | None:
        """The packed value, if there is one."""

    def names(self) -> Iterable[str]:
        """The keys that have a value."""


class Verb(IntEnum):
    ASSIGN = 0
    INCREMENT = 1
    ADD = 2
    DISCARD = 3


Change = tuple[str, Verb, bytes | None]
"""A key, what was done to it, and the packed operand. To assign None is to delete."""

_ABSENT: Any = object()


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def too_late(function: Function, used: str) -> AccessError:
    return AccessError(
        f"function {function.name!r} used {used} after its handler had returned: "
        "await or join whatever uses `ctx` before returning"
    )


class Draft(MutableMapping[str, Any]):
    """One collection, with this call's changes on top. This is what `ctx[name]` gives."""

    __slots__ = (
        "_edits", "_function", "_name", "_values", "_view", "_was", "is_open", "read", "scanned",
    )  # fmt: skip

    def __init__(self, name: str, view: View, function: Function) -> None:
        self._name = name
        self._view = view
        self._function = function
        self._values: dict[str, Any] = {}
        self._was: dict[str, bytes | set[Any]] = {}
        """Each packed list or dict, and each set, but for what the handler did to it in place."""
        self._edits: dict[str, dict[bytes | None, Any] | None] = {}
        """By key: None once assigned, else {None: increment} or {member: verb}."""
        self.read: set[str] = set()
        self.scanned = False
        self.is_open = True

    @property
    def strong(self) -> bool:
        return self._view.strong

    def __getitem__(self, key: str) -> Any:
        value = self.get(key, _ABSENT)
        if value is _ABSENT:
            raise KeyError(key)
        return value

    def get(self, key: str, default: Any = None) -> Any:
        value = self._peek(key)
        self.read.add(key)
        return default if value is _ABSENT else value

    def __setitem__(self, key: str, value: Any) -> None:
        self._check_writable()
        self._check_key(key)
        self._values[key] = value
        self._edits[key] = None

    def __delitem__(self, key: str) -> None:
        self._check_writable()
        self[key]
        self[key] = _ABSENT

    def __iter__(self) -> Iterator[str]:
        self._check_open()
        self.scanned = True
        keys = {*self._view.names(), *self._edits}
        return iter(sorted(key for key in keys if self._values.get(key) is not _ABSENT))

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __repr__(self) -> str:
        return f"<collection {self._name!r}>"

    def clear(self) -> None:
        for key in self:
            self[key] = _ABSENT

    def increment(self, key: str, by: float = 1) -> None:
        """Add to a number, which starts at 0. Concurrent increments all count."""
        self._check_writable()
        if not is_number(by):
            raise TypeError(f"cannot increment {self._name}[{key!r}] by {by!r}")
        value = self._peek(key)
        if value is _ABSENT:
            value = 0
        elif not is_number(value):
            raise TypeError(f"cannot increment {self._name}[{key!r}]: it is not a number")
        edits = self._edits.get(key, {})
        if edits is not None:
            total = edits.get(None, 0) + by
            if not abs(total) <= float_info.max:
                raise ValueError(f"cannot increment {self._name}[{key!r}] by so much")
            self._edits[key] = {None: total}
        self._values[key] = value + by

    def add(self, key: str, member: Any) -> None:
        """Put a member in a set, which starts empty. It wins over a concurrent `discard`."""
        self._edit_set(key, Verb.ADD, member)

    def discard(self, key: str, member: Any) -> None:
        """Take a member out of a set, if it is there."""
        self._edit_set(key, Verb.DISCARD, member)

    def changes(self) -> list[Change]:
        """What the handler did, in place or otherwise."""
        for key, was in self._was.items():
            if self._edits.get(key, True) is not None:
                value = self._values[key]
                if (value if isinstance(was, set) else pack(value)) != was:
                    self._check_writable()
                    self._edits[key] = None
        changes: list[Change] = []
        for key, edits in self._edits.items():
            if edits is None:
                value = self._values[key]
                changes.append((key, Verb.ASSIGN, None if value is _ABSENT else pack(value)))
            elif None in edits:
                changes.append((key, Verb.INCREMENT, pack(edits[None])))
            else:
                changes.extend((key, verb, member) for member, verb in edits.items())
        return changes

    def _edit_set(self, key: str, verb: Verb, member: Any) -> None:
        self._check_writable()
        packed = pack_member(member)
        members = self.get(key, _ABSENT)
        if members is _ABSENT:
            if verb is Verb.DISCARD:
                return
            members = self._values[key] = set()
            self._was[key] = set()
        elif not isinstance(members, set):
            raise TypeError(f"cannot {verb.name.lower()} in {self._name}[{key!r}]: not a set")
        edit = set.add if verb is Verb.ADD else set.discard
        edit(members, member)
        if self.strong:
            self._edits[key] = None
        elif (edits := self._edits.setdefault(key, {})) is not None:
            if verb is Verb.DISCARD and member in (0, 1):
                # To a set True is 1, but each is stored as it was added.
                edits |= dict.fromkeys((pack(bool(member)), pack(int(member))), verb)
            edits[packed] = verb
            edit(cast("set[Any]", self._was[key]), member)

    def _peek(self, key: str) -> Any:
        """The value, without counting as a read: a blind increment conflicts with nothing."""
        self._check_key(key)
        if key in self._values:
            return self._values[key]
        packed = self._view.get(key)
        value = self._values[key] = _ABSENT if packed is None else unpack(packed)
        if packed is not None and isinstance(value, list | dict | set):
            self._was[key] = value.copy() if isinstance(value, set) else packed
        return value

    def _check_open(self) -> None:
        if not self.is_open:
            raise too_late(self._function, f"collection {self._name!r}")

    def _check_key(self, key: str) -> None:
        if not self.is_open:
            self._check_open()
        if not isinstance(key, str):
            raise TypeError(f"a key of {self._name!r} is a str, not {key!r}")
        if key.startswith("\0"):
            raise ValueError(f"a key of {self._name!r} cannot start with a NUL character")
        if not key.isascii():
            key.encode()  # A lone surrogate fails here, in the handler, and not on the disk.

    def _check_writable(self) -> None:
        if self._name not in self._function.writes:
            raise AccessError(
                f"function {self._function.name!r} changed collection {self._name!r}, "
                "which it only reads: list it under `writes`"
            )
