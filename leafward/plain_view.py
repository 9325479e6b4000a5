"""A `View` of a plain dict, for handlers that run with no tree."""

from collections import OrderedDict
from collections.abc import Iterable

from leafward.spans import Span
from leafward.values import unpack


class PlainView:
    """Calls take turns on it, so a strong and an eventual collection behave alike."""

    strong = False

    def __init__(self, values: dict[str, bytes], now_s: float = 0.0) -> None:
        self.values = values
        self._written_s = OrderedDict.fromkeys(values, now_s)
        """The oldest first."""

    def put(self, key: str, packed: bytes | None, now_s: float) -> None:
        """None deletes."""
        self.values.pop(key, None)
        self._written_s.pop(key, None)
        if packed is not None:
            self.values[key], self._written_s[key] = packed, now_s

    def expire(self, until_s: float) -> None:
        while self._written_s and next(iter(self._written_s.values())) <= until_s:
            del self.values[self._written_s.popitem(last=False)[0]]

    def get(self, key: str) -> bytes | None:
        return self.values.get(key)

    def get_each(self, keys: Iterable[str]) -> list[bytes | None]:
        return list(map(self.values.get, keys))

    def is_set(self, key: str) -> bool | None:
        return isinstance(unpack(self.values[key]), set) if key in self.values else None

    def count(self) -> int:
        return len(self.values)

    def names(self, span: Span, reverse: bool, limit: int) -> list[str]:
        return sorted(filter(span.holds, self.values), reverse=reverse)[:limit]
