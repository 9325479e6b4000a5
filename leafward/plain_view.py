"""A `View` of a plain dict, for handlers that run with no tree."""

from collections.abc import Iterable

from leafward.spans import Span
from leafward.values import unpack


class PlainView:
    """Calls take turns on it, so a strong and an eventual collection behave alike."""

    strong = False

    def __init__(self, values: dict[str, bytes]) -> None:
        self.values = values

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
