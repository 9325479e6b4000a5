"""Telling a square matrix from other tables, and finding its sites' names."""

import csv
import re
from collections.abc import Iterator
from typing import NamedTuple

from deploy.experiment.inputs.attributes import UNREACHED
from deploy.experiment.inputs.batch import plain_numbers
from deploy.experiment.inputs.header import PREAMBLE_LINES, clean, split
from deploy.experiment.inputs.names import Names
from deploy.experiment.inputs.table import BLANKS, FIGURE, SUMMARY, Row

GAPS = BLANKS | UNREACHED | {"x"}
_DELIMITERS = ";\t|, "
"""The comma comes late, since it may be a decimal mark."""
_NOTHING = re.compile(r"-1(?:[.,]0*)?|[-+]?[0.,]+(?:e[-+]?\d+)?(?: ?\w?s)?")
_FRACTION = re.compile(r"\d*[.,]0*[1-9]\d*\D*")
_RULE = re.compile(r"[-=:+|,;\s]*")


class Square(NamedTuple):
    names: list[str]
    rows: dict[int, Row]
    """By site, with a cell for each of the first sites."""
    is_certain: bool = False
    """Its names show it to be a matrix. A small table of another kind may pass for one without."""
    title: str = ""
    """What stands above it and in its corner, which may name a unit or say `RTT`."""
    ignored: tuple[str, ...] = ()
    delimiter: str = ","


def find_square(text: str) -> Square | None:
    lines = text.split("\n")
    comments = [line for line in lines[:PREAMBLE_LINES] if line.startswith("# ")]
    lines = ["" if _RULE.fullmatch(x) or x.startswith(("# ", "sep=")) else x for x in lines]
    filled = list(filter(None, lines))
    middle = filled[len(filled) // 2] if filled else ""
    for delimiter in _DELIMITERS:
        if delimiter not in middle or 3 * len(split(middle, delimiter)) + 20 < len(filled):
            continue
        try:
            rows = list(_rows(lines, delimiter))
        except csv.Error:
            continue
        for above, body in _trimmed(rows):
            if found := _named(body) or _nameless(body):
                title = " ".join(filter(None, (*comments, *above, found.title)))
                return found._replace(title=title, delimiter=delimiter)
    return None


def _rows(lines: list[str], delimiter: str) -> Iterator[Row]:
    bare = (f"{line.strip(' |' if delimiter == '|' else ' ')}\n" for line in lines)
    reader = csv.reader(bare, delimiter=delimiter, skipinitialspace=True)
    for raw in reader:
        if any(cells := [clean(cell) for cell in raw]):
            yield Row(reader.line_num, cells)


def _trimmed(rows: list[Row]) -> Iterator[tuple[list[str], list[Row]]]:
    """Each way to divide the rows into titles above and a matrix below, with no footer."""

    def is_remark(row: Row) -> bool:
        return not any(row.cells[1:]) or not any(map(FIGURE.fullmatch, row.cells))

    def is_footer(row: Row) -> bool:
        is_site = any(row.cells[0] in each.cells for each in rows[:-1][:5])
        is_sentence = " " in " ".join(row.cells).strip() and is_remark(row)
        return not is_site and (is_sentence or bool(SUMMARY.fullmatch(row.cells[0])))

    while len(rows) > 2 and is_footer(rows[-1]):
        rows = rows[:-1]
    for start, row in enumerate(rows[:PREAMBLE_LINES]):
        yield [cell for above in rows[:start] for cell in above.cells if cell], rows[start:]
        if not is_remark(row):
            return


def _named(rows: list[Row]) -> Square | None:
    """With much the same names along the top and down a side, in any order."""
    top, body = rows[0].cells, rows[1:]
    if len(body) < 2:
        return None
    if _lacks_corner(top, body):
        return _with_side(["", *top], body, 0)
    others = [
        side for side in (len(top) - 1, 1) if side < len(top) and not FIGURE.fullmatch(top[side])
    ]
    tries = (_with_side(top, body, side) for side in (0, *others))
    return next(filter(None, tries), None)


def _with_side(header: list[str], body: list[Row], side: int) -> Square | None:
    labels = [row.cells[side] if side < len(row.cells) else "" for row in body]
    columns = {text: index for index, text in enumerate(header) if text and index != side}
    known = Names(columns)
    sites = [known.find(label) or label for label in labels]
    shared = len(columns.keys() & sites)
    if not all(labels) or len(set(sites)) < len(sites) or shared < 2:
        return None
    if len(columns) + bool(header[side]) < sum(map(bool, header)):
        return None  # A name is repeated.
    unpaired = sorted(columns.keys() - sites)
    ignored = [name for name in unpaired if not _is_site(name, columns[name], body)]
    names = [name for name in columns if name not in ignored]
    # Numbers in a first row may as well be data, so they are names only if all are paired.
    is_bare = all(map(FIGURE.fullmatch, names))
    if 2 * shared <= max(len(names), len(sites)) or (is_bare and set(names) != set(sites)):
        return None
    if any(any(row.cells[len(header) :]) for row in body):
        return None
    aligned = body if side else _aligned(body, len(header), kept=1)
    wanted = [columns[name] for name in names]
    numbers = {name: site for site, name in enumerate(dict.fromkeys([*names, *sites]))}
    by_site = {
        numbers[site]: Row(line, [cells[i] if i < len(cells) else "" for i in wanted])
        for site, (line, cells) in zip(sites, aligned, strict=True)
    }
    if not _has_figures(by_site) or (is_bare and not _are_names(header[side], names, by_site)):
        return None
    return Square(list(numbers), by_site, True, header[side], tuple(ignored))


def _are_names(corner: str, numbers: list[str], rows: dict[int, Row]) -> bool:
    """Whether the numbers along the top and down the side name sites.

    A symmetric matrix with no names has such numbers too: they are its first site's latencies.
    Its corner is then a cell of the diagonal, which is written as the next one is, or is a gap.
    """
    own = rows[0].cells[0]
    if corner.lower() in GAPS and any(map(_FRACTION.fullmatch, numbers)):
        return False
    if not corner:
        return True
    is_diagonal = corner == own or bool(FIGURE.fullmatch(corner) and FIGURE.fullmatch(own))
    is_counting = len(numbers) > 2 and numbers == [str(n + 1) for n in range(len(numbers))]
    return (is_counting or not is_diagonal) and _has_diagonal(rows)


def _lacks_corner(top: list[str], body: list[Row]) -> bool:
    """R writes no cell above the names of the rows, so its header starts with a site's name."""
    is_wider = any(len(row.cells) > len(top) for row in body)
    return is_wider and any(row.cells[0] == top[0] for row in body)


def _is_site(name: str, column: int, body: list[Row]) -> bool:
    """Of a column that has no row: it may be a site that was only measured to."""
    cells = (row.cells[column] for row in body if column < len(row.cells))
    return not SUMMARY.fullmatch(name) and any(map(FIGURE.fullmatch, cells))


def _nameless(rows: list[Row]) -> Square | None:
    """With names only along the top or only down the side, or with none."""
    top = rows[0].cells[: -1 if rows[0].cells[-1] == "" else None]
    shapes = (
        ([f"site-{number + 1}" for number in range(len(rows))], rows),
        (top, rows[1:]),
        ([row.cells[0] for row in rows], [Row(line, cells[1:]) for line, cells in rows]),
    )
    for names, body in shapes:
        size = len(body)
        if not (len(set(names)) == len(names) == size > 1 and all(names)):
            continue
        if max(len(row.cells) for row in body) < size or any(any(r.cells[size:]) for r in body):
            continue
        by_site = {
            site: Row(line, cells[:size]) for site, (line, cells) in enumerate(_aligned(body, size))
        }
        if _has_figures(by_site) and _has_diagonal(by_site):
            return Square(names, by_site)
    return None


def _aligned(rows: list[Row], width: int, kept: int = 0) -> list[Row]:
    """An upper triangle's short rows end at the last column, so they are filled from the left."""
    lengths = [len(row.cells) for row in rows]
    if len(rows) < 3 or lengths != list(range(lengths[0], lengths[0] - len(rows), -1)):
        return rows
    return [
        Row(line, cells[:kept] + [""] * (width - len(cells)) + cells[kept:]) for line, cells in rows
    ]


def _has_figures(rows: dict[int, Row]) -> bool:
    cells = (cell for row in list(rows.values())[:50] for cell in row.cells[:50])
    sample = [bool(FIGURE.fullmatch(cell)) for cell in cells if cell.lower() not in GAPS]
    return any(sample) and sum(sample) >= 0.7 * len(sample)


def _has_diagonal(rows: dict[int, Row]) -> bool:
    """Where names do not show that it is a matrix this must: no site is far from itself."""
    for site, (_, cells) in rows.items():
        own = cells[site].lower() if site < len(cells) else ""
        if own not in GAPS and not _NOTHING.fullmatch(own):
            figures = plain_numbers(cells, ".,")
            is_nearer = (figures > 0) & (figures < figures[site])
            if is_nearer.any() or not (figures > figures[site]).any():
                return False
    return True
