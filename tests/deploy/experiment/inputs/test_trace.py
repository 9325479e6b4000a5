from collections import Counter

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
    def read(text, duration_s=None, seed=0, **options):
        (tmp_path / "trace.csv").write_text(text, "utf-8")
        trace = TraceOptions(tmp_path / "trace.csv", **options)
        return read_trace(trace, SCENARIO, seed=seed, duration_s=duration_s)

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
        ("20240131235900000", "20240201000030000"),
        ("2024-01-31T23:59:00.250", "2024-02-01T00:00:30.250"),
        ("2024-01-31T23:59:00.25", "2024-02-01T00:00:30.2500"),
        ("0 ms", "90000000 µs"),
    ],
)
def test_times_in_any_spelling_are_ninety_seconds_apart(read, first, second):
    assert [c.planned_s for c in read(f"time;node\n{second};east\n{first};east\n")] == [0, 90]


@pytest.mark.parametrize(
    ("rows", "message", "options", "gap_s"),
    [
        (("01/02/2024 10:00", "02/02/2024 10:00"), "--date-order", {"date_order": "dmy"}, 86_400),
        (("45323.5", "45323.75"), "--time-unit", {"time_unit": "d"}, 21_600),
        (("20250228", "20250301"), "seconds, or a date", {"date_order": "ymd"}, 86_400),
        (("2025022823", "2025030100"), "seconds, or a date", {"date_order": "ymd"}, 3600),
        (("2025022823", "2025030100"), "seconds, or a date", {"time_unit": "s"}, 7277),
        (("085930", "090000"), "or a time of day", {"time_unit": "hhmmss"}, 30),
        (("0", "250000000000"), "does not fit the other times", {"time_unit": "us"}, 250_000),
        (("250314080000", "250314090000"), "no Unix time of our age", {"time_unit": "ms"}, 10),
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


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("Time (µs)", "0", "60000000"),
        ("timestamp_nanos", "5", "60000000005"),
        ("Time [msec] since start", "0", "60000"),
        ("minute", "7", "8"),
        ("response_timestamp", "7", "67"),
        ("time", "202502282359", "202503010000"),
        ("time", "20250228 2359", "20250301 0000"),
        ("time_hhmm", "959", "1000"),
        ("date,time", "20250228,235930", "20250301,000030"),
        ("response_time,request_time", "9,0", "1,60"),
        ("dropoff_datetime,pickup_datetime", "10:30:00,10:00:00", "10:05:00,10:01:00"),
        ("end,start", "90,0", "70,60"),
        ("day,time", "30-01-24,23:59", "31-01-24,00:00"),
        ("day,time", "Friday,23:59", "Saturday,00:00"),
        ("date,time", "2025-03-01 00:00:00,23:59", "2025-03-02 00:00:00,00:00"),
        ("date,time", "2025-03-01,1899-12-30 23:59:00", "2025-03-02,1899-12-30 00:00:00"),
        (
            "End Date,Start Date",
            "2025-03-01 10:30,2025-03-01 10:00",
            "2025-03-01 10:05,2025-03-01 10:01",
        ),
        (
            "end_date,start_date,start_time",
            "2025-03-02,2025-03-01,23:59",
            "2025-03-02,2025-03-02,00:00",
        ),
        ("last_update_time,request_time", "9,0", "1,60"),
        ("time_local,request_time", "0,9", "60,1"),
        ("end_timestamp,duration", "100,99", "62,1"),
        ("finishTime (ms),Execution time (s)", "100000,99", "62000,1"),
        ("completed_at,duration_ms", "2025-03-01 00:02:00,120000", "2025-03-01 00:01:01,1000"),
        ("date,end_time,duration", "2025-03-01,00:02:00,2 min", "2025-03-01,00:01:01,1s"),
    ],
)
def test_the_second_call_starts_a_minute_after_the_first(read, header, first, second):
    calls = read(f"{header},node\n{second},007\n{first},east\n")
    assert [(call.planned_s, call.source) for call in calls] == [(0, "east"), (60, "007")]


@pytest.mark.parametrize(
    ("usual", "stray"),
    [
        ("160609290%d000", "0"),
        ("160609290%d", "0"),
        ("160609290%d", "-1"),
        ("160609290%d", "1606092900000"),
        ("160609290%d000", "1606092900"),
        ("%d", "1606092900"),
        ("20250314080%d", "0"),
        ("2025-03-14 08:00:0%d", "1970-01-01 00:00:00"),
        ("2025-03-14 08:00:0%d", "1606092900"),
    ],
)
@pytest.mark.parametrize("line", [2, 4])
def test_one_stray_time_is_named_and_changes_no_unit(read, usual, stray, line):
    times = [usual % second for second in range(3)]
    times.insert(line - 2, stray)
    with pytest.raises(InputError, match=f"line {line}, column 'time': '{stray}'"):
        read("time,node\n" + "".join(f"{time},east\n" for time in times))


def test_an_end_needs_a_duration_in_a_known_unit(read, caplog):
    text = "end_time,duration,node\n1606092900000,500,east\n1606092901000,100,east\n"
    with pytest.raises(InputError, match="--unit duration=ms"):
        read(text)
    assert read(text, units=("duration=ms",))[1].planned_s == 1.4
    assert read(text, columns=("duration=",))[1].planned_s == 1
    assert "so they are sent at their ends" in caplog.text


def test_a_count_is_spread_over_the_step_between_rows(read):
    text = "time,node,requests\n0,east,0\n60,east,500\n120,007,300\n"
    calls = read(text)
    assert Counter((call.planned_s // 60, call.source) for call in calls) == {
        (0, "east"): 500,
        (1, "007"): 300,
    }
    assert len(read(text.replace("500", '"1,500"'))) == 1800
    assert len({call.planned_s // 6 for call in calls}) == 20
    assert read(text, duration_s=70) == [call for call in calls if call.planned_s < 70]
    with pytest.raises(InputError, match=r"line 3, column 'requests': '2\.5' is not a number of"):
        read(text.replace("500", "2.5"))
    with pytest.raises(InputError, match="one run takes at most"):
        read(text.replace("300", "30000000"))
    assert len(read(text.replace("300", "30000000"), duration_s=59.99)) > 490


@pytest.mark.parametrize(
    "header",
    [
        "HashOwner,HashApp,HashFunction,Trigger,1,2,3",
        "owner,app,func,trigger,1e0,2E+00,3.0E+00",
        "owner,app,func,trigger,minute_0,minute_1,minute_2",
        "owner,user,function,trigger,08:59,09:00,09:01",
    ],
)
def test_a_column_for_each_minute(read, header):
    calls = read(f"{header}\no,shop,book,http,2,0,1\no,blog,look,timer,0,3,\no,idle,look,x,0,0,0\n")
    assert Counter((call.planned_s // 60, call.client, call.function) for call in calls) == {
        (0, "shop", "book"): 2,
        (1, "blog", "look"): 3,
        (2, "shop", "book"): 1,
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("function,0,60,120\nbook,1,2,3\n", "--time-unit s or --time-unit min"),
        ("day,time,0,1\n0,0,5,6\n0,60,7,8\n", "a column of times, and numbered ones"),
        ("function,1,2\nbook,1,many\n", "line 2, .*'many' is not a number"),
        ("time\n" + "".join(f"{n}e8\n" for n in range(40)), "124 years after .* --time-unit"),
        ("hour,minute\n8,59\n9,0\n", "spread over 'hour' and 'minute'"),
        ("day,function,1,2\n1,book,1,0\n2,book,0,1\n", "line 3, .* is another day than '1'"),
        ("time\n24-01-30 23:59\n24-01-31 00:00\n", "may have the year first"),
        ("time_delta\n5\n1\n3\n", "line 3, .* from the start or from the row before"),
        ("time (mm:ss)\n00:30\n01:15\n", "has no hours"),
        ("time\n1.60609E+12\n1.6061E+12\n", "has lost its last digits"),
        ("function,1,2\nbook,0,0\n", "every count is 0"),
        ("time,lat,easting\n1,10,11\n", "no column a longitude"),
    ],
)
def test_a_layout_with_no_one_reading_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_with_no_place_each_client_keeps_an_edge_drawn_by_the_seed(read, caplog):
    text = "time,user,note\n" + "".join(f"{n},u{n % 20},x\n" for n in range(60))
    edges = {(call.client, call.source) for call in read(text)}
    assert len(edges) == 20
    assert {edge for _, edge in edges} == {"007", "east"}
    assert {(call.client, call.source) for call in read(text, seed=1)} != edges
    assert "Ignored 'note'. It gives no place" in caplog.text
    times = "time\n" + "".join(f"2025-03-14 08:00:{second:02}\n" for second in range(20))
    assert len(calls := read(times)) == 20
    assert {call.source for call in calls} == {"007", "east"}


def test_a_column_of_nodes_is_the_place_under_any_heading(read):
    assert [call.source for call in read("time,where\n1,cloud\n2,east\n")] == ["cloud", "east"]


def test_a_trip_calls_from_where_it_starts(read):
    (call,) = read("time,end_lat,end_lng,start_lat,start_lng\n0,10,10.8,10,11.4\n")
    assert call.source == "east"


def test_a_last_row_is_no_footer_if_others_have_its_name(read):
    assert len(read("user,time\nsum,0\nann,1\nsum,2\n")) == 3
    assert len(read("user,time\nbob,0\nann,1\nMean,0.5\n")) == 2


@pytest.mark.parametrize("heading", ["interArrivalTime (ms)", "time_since_last_call_ms"])
def test_gaps_between_calls_add_up(read, heading):
    assert [call.planned_s for call in read(f"{heading}\n5000\n1000\n3000\n")] == [0, 1, 4]


def test_times_of_day_that_may_pass_midnight_get_a_warning(read, caplog):
    assert read("time\n23:59:00\n23:59:30\n00:00:30\n")[-1].planned_s == 86_340
    assert "line 4, column 'time': '00:00:30' follows a time late in the day" in caplog.text


def test_a_column_that_may_count_calls_gets_a_warning(read, caplog):
    text = "time,event_count\n0,10\n60,20\n"
    assert len(read(text, columns=("count=event_count",))) == 30
    assert "taken as one call" not in caplog.text
    assert len(read(text)) == 2
    assert "each row is taken as one call, whatever is in 'event_count'" in caplog.text
