"""A table that is read in blocks has the rows that it has when it is read whole."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from deploy.experiment.inputs.columns import Role
from deploy.experiment.inputs.delimited import stream_table
from deploy.experiment.inputs.table import Row
from deploy.experiment.inputs.units import SECONDS
from leafward.errors import InputError

ROLES = {"time": Role("time", units=SECONDS), "note": Role("note")}
LINES = {
    "1,a": [["1", "a"]],
    ' 2 , ="007"': [["2", "007"]],
    '3,"x,y"': [["3", "x,y"]],
    '4,"two\nlines"': [["4", "two\nlines"]],
    "5": [["5", ""]],
    ",b": [["", "b"]],
    "": [],
    ",": [],
    '"",""': [],
    "---,---": [],
    "# a remark, with a comma": [],
    "time,note": [],
    '"time", note': [],
}


def stream(*blocks):
    return stream_table("t", iter(blocks), ROLES, [("time",)], {})


@settings(derandomize=True, deadline=None, database=None, max_examples=80)
@given(st.lists(st.sampled_from(list(LINES)), max_size=8), st.integers(1, 4))
def test_rows_and_their_lines_do_not_depend_on_where_blocks_end(pieces, size):
    expected, text = [Row(2, ["0", "z"])], "time,note\n0,z\n"
    for piece in pieces:
        expected += [Row(text.count("\n") + 1, cells) for cells in LINES[piece]]
        text += f"{piece}\n"
    lines = f"{text}Total,9\n".splitlines(keepends=True)
    blocks = ["".join(lines[at : at + size]) for at in range(2, len(lines), size)]
    _, batches = stream("".join(lines[:2]), *blocks)
    assert [row for batch in batches for row in batch.rows()] == expected


@pytest.mark.parametrize("other", ["2", "2.5", "2,5", "NA", "3 ms", "1e3"])
@pytest.mark.parametrize("cell", ["1.500", "1,500", "1.234,5", "1 000", "inf", "1_0", "1e999", "x"])
@pytest.mark.parametrize("delimiter", ";\t")
def test_a_column_of_numbers_reads_as_its_cells_do(delimiter, cell, other):
    table, (batch,) = stream(f"time;note\n{cell};a\n{other};b\n".replace(";", delimiter))
    try:
        expected = np.array([table.number(row, "time") for row in table.rows], float)
    except InputError:
        with pytest.raises(InputError, match="line 2"):
            batch.numbers("time")
    else:
        assert np.array_equal(batch.numbers("time"), expected, equal_nan=True)
