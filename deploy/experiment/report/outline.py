"""The tree as a row of columns, depth first, with a grid of replicas to hang beneath it.

A tree too large for a column a node is folded: one column then stands for whole subtrees.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from deploy.experiment.results import RunResult
from leafward.tree import Tree

MAX_COLUMNS = 140
MAX_ROWS = 30


@dataclass(frozen=True)
class Column:
    label: str
    tier: str
    depth: int
    parent: int | None
    """The index of its column."""
    nodes: list[str]


@dataclass(frozen=True)
class Row:
    collection: str
    strong: bool
    replicas: int
    held: dict[int, int]
    """How many replicas, by column."""
    leader: str | None
    leader_column: int | None
    most: int
    """The replicas on a node whose mark is darkest."""


class Outline:
    def __init__(self, result: RunResult, tree: Tree) -> None:
        self._tree = tree
        self._sizes: dict[str, int] = {}
        for name in reversed(tree.nodes):
            self._sizes[name] = 1 + sum(self._sizes[child] for child in tree.children[name])
        self.columns: list[Column] = []
        self._lay_out(tree.root, None, MAX_COLUMNS)
        self._column_of = {n: i for i, column in enumerate(self.columns) for n in column.nodes}
        self.folded = len(self.columns) < len(tree.nodes)
        self.calls = Counter(self._column_of[c.node] for c in result.calls if c.node in tree.nodes)
        rows = sorted(self._rows(result), key=lambda row: -row.replicas)
        self.rows, self.rows_left_out = rows[:MAX_ROWS], len(rows[MAX_ROWS:])

    def _lay_out(self, top: str, parent: int | None, budget: int) -> None:
        """Add at most `budget` columns for the subtree of `top`."""
        if budget == 1:
            self._add([top], self._tree.subtree(top), parent)
            return
        index = len(self.columns)
        self._add([top], [top], parent)
        children, budget = self._tree.children[top], budget - 1
        if len(children) > budget:
            each = -(-len(children) // budget)
            for start in range(0, len(children), each):
                tops = children[start : start + each]
                self._add(tops, [node for top in tops for node in self._tree.subtree(top)], index)
            return
        spare, deeper = budget - len(children), self._sizes[top] - 1 - len(children)
        for child in children:
            self._lay_out(child, index, 1 + spare * (self._sizes[child] - 1) // max(deeper, 1))

    def _add(self, tops: list[str], nodes: list[str], parent: int | None) -> None:
        first = tops[0]
        label = first if len(first) <= 18 else f"{first[:8]}…{first[-9:]}"
        if len(nodes) > 1:
            label += f" +{len(nodes) - 1:,}"
        self.columns.append(
            Column(label, self._tree.tier(first), self._tree.depth[first], parent, nodes)
        )

    def _rows(self, result: RunResult) -> Iterator[Row]:
        for collection in result.scenario.collections:
            name = collection.name
            counts = dict.fromkeys(result.replicas.get(name, []), 1)
            counts |= {node: share.replicas for node, share in result.shares(name).items()}
            by_column: Counter[int] = Counter()
            for node in counts.keys() & self._column_of.keys():
                by_column[self._column_of[node]] += counts[node]
            held, leader = dict(sorted((+by_column).items())), result.leaders.get(name)
            column = None if leader is None else self._column_of.get(leader)
            most = max(counts.values(), default=1)
            yield Row(name, collection.strong, by_column.total(), held, leader, column, most)
