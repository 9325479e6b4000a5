"""Measurements as rows, with the few questions that a study asks of them."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

Row = dict[str, Any]


class Quartiles(NamedTuple):
    q1: float
    median: float
    q3: float


class Table:
    def __init__(self, rows: Iterable[Row]) -> None:
        self.rows = list(rows)

    def where(self, **wanted: object) -> "Table":
        return Table(row for row in self.rows if all(row.get(k) == v for k, v in wanted.items()))

    def values(self, column: str) -> list[Any]:
        return [row[column] for row in self.rows if row.get(column) is not None]

    def distinct(self, column: str) -> list[Any]:
        return list(dict.fromkeys(self.values(column)))

    def quartiles(self, column: str) -> Quartiles | None:
        values = self.values(column)
        return Quartiles(*np.percentile(values, [25, 50, 75]).tolist()) if values else None

    def over_seeds(self, keys: Sequence[str], columns: Sequence[str]) -> list[Row]:
        """A row for each value of `keys`: the columns' quartiles, and the count of seeds."""
        groups: dict[tuple[object, ...], list[Row]] = defaultdict(list)
        for row in self.rows:
            groups[tuple(row[key] for key in keys)].append(row)
        summary = []
        for values, rows in groups.items():
            group = Table(rows)
            row = dict(zip(keys, values, strict=True)) | {"seeds": len(group.values(columns[0]))}
            for column in columns:
                if quartiles := group.quartiles(column):
                    row |= {f"{column}_{name}": q for name, q in quartiles._asdict().items()}
            summary.append(row)
        return summary
