import pytest

from deploy.experiment.inputs.trace import TraceOptions, read_trace
from deploy.experiment.results import PlannedCall
from leafward.errors import InputError
from leafward.scenario import parse

SCENARIO = parse(
    {
        "nodes": [
            {"name": "cloud", "latitude": 10, "longitude": 11},
            {"name": "007", "parent": "cloud", "latitude": 10, "longitude": 10.8},
            {"name": "east", "parent": "cloud", "latitude": 10, "longitude": 11.4},
        ],
        "functions": [{"name": "book", "handler": "a.py:f"}, {"name": "look"}],
        "clients": [{"function": "book", "node": "east", "rate": 1, "payload": {"seat": 1}}],
    }
)


@pytest.fixture
def read(tmp_path):
    def read(text, duration_s=None, **options):
        (tmp_path / "trace.csv").write_text(text, "utf-8")
        trace = TraceOptions(tmp_path / "trace.csv", **options)
        return read_trace(trace, SCENARIO, duration_s=duration_s)

    return read


def test_rows_are_sorted_sped_up_and_cut(read):
    text = "Time,User,Node,Function\n30,ann,EAST,look\n10,bob,7,\n90,ann,east,book\n"
    assert read(text, speedup=10, duration_s=8) == [
        PlannedCall(0, "bob", "book", "007", {"seat": 1}),
        PlannedCall(2, "ann", "look", "east", {"client": "ann"}),
    ]


def test_a_position_goes_to_the_nearest_edge_and_a_blank_is_reported(read, caplog):
    text = "pickup_datetime,pickup_longitude,pickup_latitude\n1,11,10\n2,0,0\n3,11.3,10\n"
    assert [call.source for call in read(text)] == ["007", "east"]
    assert "1 of 3 rows have no time or no place" in caplog.text


def test_columns_go_by_number_where_there_is_no_header(read):
    columns = ("client=1", "time=2", "longitude=3", "latitude=4")
    calls = read("1,2008-02-02 15:36:08,11.4,10\n1,2008-02-02 15:36:09,10.8,10\n", columns=columns)
    assert [(call.planned_s, call.source) for call in calls] == [(0, "east"), (1, "007")]
    calls = read(
        "10 11.4 1213084687\n10 10.8 1213084689\n", columns=("latitude=1", "longitude=2", "time=3")
    )
    assert [(call.planned_s, call.source) for call in calls] == [(0, "east"), (2, "007")]


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("2024-01-31T23:59:00Z", "2024-02-01T01:00:30+01:00"),
        ("31.01.2024 23:59", "01.02.2024 00:00:30,0"),
        ("01.02.2024 23:59", "02.02.2024 00:00:30"),
        ("1/31/24 11:59 PM", "2/1/24 12:00:30 AM"),
        ("01/02/2024 11:59:00", "01/02/2024 12:00:30"),
        ("Wed, 31 Jan 2024 23:59:00 GMT", "Thu, 01 Feb 2024 00:00:30 GMT"),
        ("January 31, 2024 23:59", "1-Feb-2024 00:00:30"),
        ("31/Jan/2024:23:59:00 +0000", "01/Feb/2024:00:00:30 +0000"),
        ("20240131235900", "20240201T000030"),
        ("2024-01-31 23.59.00", "2024-02-01 00.00.30"),
        ("1 Feb 2024 9 AM", "1 Feb 2024 9:01:30 AM"),
        ("23:59:00", "24:00:30"),
        ("1706745540", "1706745630"),
        ("1706745540000", "1.70674563e12"),
        ("0,5", "90,5"),
    ],
)
def test_times_in_any_spelling_are_ninety_seconds_apart(read, first, second):
    assert [c.planned_s for c in read(f"time;node\n{second};east\n{first};east\n")] == [0, 90]


@pytest.mark.parametrize(
    ("rows", "message", "options", "gap_s"),
    [
        (("01/02/2024 10:00", "02/02/2024 10:00"), "--date-order", {"date_order": "dmy"}, 86_400),
        (("45323.5", "45323.75"), "--time-unit", {"time_unit": "d"}, 21_600),
    ],
)
def test_an_ambiguous_time_needs_an_option(read, rows, message, options, gap_s):
    text = "time,node\n" + "".join(f"{row},east\n" for row in rows)
    with pytest.raises(InputError, match=message):
        read(text)
    assert read(text, **options)[1].planned_s == gap_s


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("2024-02-01 10:00,eats,", "line 3, column 'node'.* Did you mean 'east'"),
        ("2024-02-01 10:00,east,boko", "line 3, column 'function'.* Did you mean 'book'"),
        ("2024-02-30 10:00,east,", "line 3, column 'time'.* no valid date"),
        ("10.30.00,east,", "line 3, column 'time'.* a date or a time"),
        ("1 Feb 2024 10h31,east,", "line 3, column 'time'.* no valid date"),
        ("2024-02-01 10:00Z,east,", "line 3, column 'time'.* time zone"),
    ],
)
def test_a_bad_row_is_named(read, row, message):
    with pytest.raises(InputError, match=message):
        read(f"time,node,function\n2024-02-01 09:00,east,\n{row}\n")


def test_a_date_column_counts(read):
    assert read("date,time,node\n45323,23:59,east\n45324,0:00,east\n")[1].planned_s == 60
    text = "date,travel_time,node\n2024-02-01 10:00,7,east\n2024-02-01 10:01,9,east\n"
    assert read(text)[1].planned_s == 60
    with pytest.raises(InputError, match="plain number beside a date"):
        read("date,time,node\n2024-02-01,2359,east\n2024-02-02,5,east\n")


def test_a_partition_is_the_rows_own_or_its_clients_and_only_where_one_is_used(tmp_path):
    scenario = parse(
        {
            "nodes": [{"name": "n"}],
            "collections": [{"name": "carts", "partitioned": True}],
            "functions": [{"name": "add", "writes": ["carts"]}, {"name": "ping"}],
        }
    )

    def partitions(*rows):
        (tmp_path / "t.csv").write_text("\n".join(rows), "utf-8")
        return [call.partition for call in read_trace(TraceOptions(tmp_path / "t.csv"), scenario)]

    header = "time,user,node,function,Partition"
    rows = "1,ann,n,add,007", "2,bob,n,add,", "3,ann,n,ping,a/b"
    assert partitions(header, *rows) == ["007", "bob", None]
    assert partitions("time,vehicle_id,node,function", "1,8919,n,add") == ["8919"]
    with pytest.raises(InputError, match="line 2: a partition's name is 1 to 200"):
        partitions(header, "1,ann,n,add," + "x" * 201)
