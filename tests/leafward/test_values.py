from collections import namedtuple
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from enum import Enum
from types import MappingProxyType
from uuid import UUID

import numpy as np
import pytest

from leafward.values import pack, unpack

ID = "12345678-1234-5678-1234-567812345678"


@dataclass(frozen=True, slots=True)
class Line:
    item: str
    price: object


class Odd(Enum):
    DAY = date(2024, 2, 29)
    HUGE = 2**70
    FEW = frozenset({1})


@pytest.mark.parametrize(
    ("value", "stored"),
    [
        (
            Line("tea", [Line("", Decimal(2))]),
            {"item": "tea", "price": [{"item": "", "price": "2"}]},
        ),
        (datetime(2024, 2, 29, 12, 30, tzinfo=UTC), "2024-02-29T12:30:00+00:00"),
        (datetime(2024, 2, 29, microsecond=5), "2024-02-29T00:00:00.000005"),
        (
            [date(2024, 2, 29), time(8, 15), timedelta(minutes=1.5)],
            ["2024-02-29", "08:15:00", 90.0],
        ),
        (Decimal("0.10"), "0.10"),
        ([{"a": 1}.keys(), {"a": 1}.values(), {"a": 1}.items()], [["a"], [1], [["a", 1]]]),
        ({UUID(ID): {UUID(ID), ID}}, {ID: {ID}}),
        ({Line("tea", 1): 2}, {("tea", 1): 2}),
        ([*Odd], ["2024-02-29", 2**70, {1}]),
        (MappingProxyType({"a": namedtuple("Point", "x y")(1, 2)}), {"a": [1, 2]}),
        ([np.int8(-3), np.uint64(2**64 - 1), np.bool_(True)], [-3, 2**64 - 1, True]),
        ([np.float16(0.5), np.float32(0.25), np.longdouble(2)], [0.5, 0.25, 2.0]),
        ({np.float32(2), np.int64(3)}, {2, 3}),
        (np.datetime64("2024-02-29T01:02:03", "ns"), "2024-02-29T01:02:03.000000000"),
        (np.timedelta64(1500, "ms"), 1.5),
        (np.arange(4).reshape(2, 2), [[0, 1], [2, 3]]),
    ],
    ids=lambda value: type(value).__name__,
)
def test_an_ordinary_object_is_stored_in_a_plain_form(value, stored):
    assert repr(unpack(pack(value))) == repr(stored)


@pytest.mark.parametrize("value", [object(), Line, np.complex64(1), {Line("tea", 1)}], ids=range(4))
def test_what_has_no_such_form_is_refused(value):
    with pytest.raises(TypeError):
        pack(value)
