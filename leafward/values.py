"""Values as bytes: msgpack, with sets and integers of any size added.

Stored values, calls' payloads and their replies all have this form inside a tree.
"""

from typing import Any

import msgpack

_SET = 1
_BIG_INTEGER = 2
_SMALL_BYTES = 100_000

_idle_packers: list[Any] = []


def pack(value: Any) -> bytes:
    """Raises TypeError or ValueError for what is not a JSON-like value, bytes or a set."""
    # A packer is costly to make and cannot be shared, even with the call that packs a set's member.
    try:
        packer = _idle_packers.pop()
    except IndexError:
        packer = msgpack.Packer(default=_extend)
    packed: bytes = packer.pack(value)
    if len(packed) < _SMALL_BYTES:  # Its buffer never shrinks.
        _idle_packers.append(packer)
    return packed


def unpack(packed: bytes) -> Any:
    """A fresh copy of the value. Raises ValueError for bytes that `pack` did not make."""
    try:
        try:
            return msgpack.unpackb(packed, ext_hook=_restore, strict_map_key=False)
        except TypeError:
            # A tuple was a map's key. Packed, it cannot be told from a list.
            return msgpack.unpackb(
                packed, ext_hook=_restore, strict_map_key=False, object_pairs_hook=_tuple_keys
            )
    except (TypeError, RecursionError, msgpack.UnpackException) as error:
        raise ValueError(f"not a msgpack value: {str(error) or type(error).__name__}") from error


def nests_deeper(value: Any, levels: int) -> bool:
    """Whether lists and maps are nested more than `levels` deep in `value`."""
    layer = [value]
    for _ in range(levels + 1):
        containers = [item for item in layer if isinstance(item, dict | list | tuple)]
        if not containers:
            return False
        layer = [
            inner
            for item in containers
            for inner in (item.values() if isinstance(item, dict) else item)
        ]
    return True


def pack_member(member: Any) -> bytes:
    """A set's member, such that 2.0 and 2 get equal bytes. True and 1 do not."""
    if isinstance(member, float) and member.is_integer():
        member = int(member)
    if member is not None and not isinstance(member, str | bytes | int | float):
        raise TypeError(f"a set holds strings, numbers and bytes, not a {type(member).__name__}")
    return pack(member)


def _extend(value: Any) -> Any:
    if isinstance(value, set | frozenset):
        # Sorted, so that equal sets give equal bytes in every process.
        return msgpack.ExtType(_SET, pack(sorted(map(pack_member, value))))
    if isinstance(value, int):
        size = value.bit_length() // 8 + 1
        return msgpack.ExtType(_BIG_INTEGER, value.to_bytes(size, "big", signed=True))
    raise TypeError(
        f"cannot store or send a {type(value).__name__}: "
        "use None, bool, int, float, str, bytes, list, dict or set"
    )


def _restore(code: int, data: bytes) -> Any:
    if code == _SET:
        return set(map(unpack, msgpack.unpackb(data)))
    if code == _BIG_INTEGER:
        return int.from_bytes(data, "big", signed=True)
    raise ValueError(f"unknown msgpack extension type {code}")


def _tuple_keys(pairs: list[tuple[Any, Any]]) -> dict[Any, Any]:
    def frozen(key: Any) -> Any:
        if isinstance(key, list):
            return tuple(map(frozen, key))
        return frozenset(key) if isinstance(key, set) else key

    return {frozen(key): value for key, value in pairs}
