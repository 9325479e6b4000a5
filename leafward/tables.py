"""A sandbox's collections. A partition is named as `carts/alice`, and is made when first used."""

from collections.abc import Iterable

from leafward.errors import InputError
from leafward.model import Collection, Function
from leafward.partitions import fault_in, join
from leafward.plain_view import PlainView
from leafward.scenario.mistakes import suggest


class Tables:
    def __init__(self, collections: Iterable[Collection]) -> None:
        self._whole: dict[str, Collection] = {}
        self._partitioned: dict[str, Collection] = {}
        for each in collections:
            (self._partitioned if each.partitioned else self._whole)[each.name] = each
        self._tables: dict[str, PlainView] = {}

    def in_reach(self, partition: str | None) -> tuple[str, ...]:
        """The collections that a call can use, if it names this partition."""
        return (*self._whole, *(() if partition is None else self._partitioned))

    def get(self, name: str, now_s: float) -> PlainView:
        """Without the keys that have expired by now."""
        collection = self._declared(name)
        if name not in self._tables:
            self._tables[name] = PlainView(dict(collection.initial))
        if collection.ttl_s is not None:
            self._tables[name].expire(now_s - collection.ttl_s)
        return self._tables[name]

    def replace(self, name: str, values: dict[str, bytes], now_s: float) -> None:
        self._declared(name)
        self._tables[name] = PlainView(values, now_s)

    def views(
        self, function: Function, partition: str | None, now_s: float
    ) -> dict[str, PlainView]:
        """What a call sees, under the names that its function declares."""
        used = [name for name in function.collections if name in self._partitioned]
        if partition is None and used:
            raise InputError(
                f"{function.name!r} uses the partitioned {used[0]!r}: give `partition`"
            )
        if partition is not None and not used:
            raise InputError(
                f"{function.name!r} uses no partitioned collection: give no `partition`"
            )
        if used and (fault := fault_in(partition)):
            raise InputError(fault)
        return {
            name: self.get(join(name, partition) if name in used else name, now_s)
            for name in function.collections
        }

    def _declared(self, name: str) -> Collection:
        """Raises InputError unless this names a whole collection or a partition."""
        collection, slash, partition = name.partition("/")
        if collection in self._partitioned:
            if not slash:
                raise InputError(f"{name!r} is partitioned: name a partition, as '{name}/alice'")
            if fault := fault_in(partition):
                raise InputError(fault)
            return self._partitioned[collection]
        if name not in self._whole:
            known = [*self._whole, *self._partitioned]
            raise InputError(f"there is no collection {name!r}. {suggest(name, known)}")
        return self._whole[name]
