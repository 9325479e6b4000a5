"""Headings and values that name a unit, or a round trip."""

import pytest

from deploy.experiment.inputs.topology import import_topology
from leafward.errors import InputError


@pytest.fixture
def read(tmp_path):
    def read(heading, value, **options):
        (tmp_path / "net.csv").write_text(f"id,parent,{heading}\ntop,\na,top,{value}\n", "utf-8")
        scenario, notes = import_topology(tmp_path / "net.csv", **options)
        return scenario.nodes[1], "\n".join(notes)

    return read


@pytest.mark.parametrize(
    ("heading", "value"),
    [
        ("Bandwidth (MB/s)", "12.5"),
        ("bw_MBps", "12.5"),
        ("bandwidthMBps", "12.5"),
        ("bandwidth_bytes_per_sec", "12500000"),
        ("Bandwidth [kB/s]", "12500"),
        ("link bandwidth in megabytes per second", "12.5"),
        ("BW (MiB/s)", "11.920928955"),
        ("Bandwidth (Mb/s)", "100"),
        ("BANDWIDTH_MBPS", "100"),
        ("Bandwidth (Mbit/sec)", "100"),
        ("bandwidth_kbit_s", "100000"),
        ("capacity_gbps", "0.1"),
        ("bandwidthgbps", "0.1"),
        ("bandwidth", "12.5 MB/s"),
        ("bandwidth", "100Mb/s"),
        ("delay,bandwidth,bandwidth_unit", "5,0.1,Gbps"),
        ("LinkSpeedRaw,LinkSpeedUnits", "1e8,M"),
        ("Bandwidth (MB/s)", "0.1G"),
    ],
)
def test_a_hundred_megabits_a_second(read, heading, value):
    assert read(heading, value)[0].bandwidth_mbps == pytest.approx(100)


@pytest.mark.parametrize(
    ("heading", "value"),
    [
        ("latency_sec", "0.02"),
        ("Latency (seconds)", "0.02"),
        ("Delay (µs)", "20000"),
        ("delay [μsec]", "20000"),
        ("latency_nanos", "2e7"),
        ("Latency (us), mean", "20000"),
        ("latency_msec_avg", "20"),
        ("latency_us_east", "20"),
        ("latency_min", "20"),
        ("latency", "20000 µs"),
        ("rtt_ms", "40"),
        ("avgRTT", "40"),
        ("Ping (s)", "0.04"),
        ("Round-trip time", "40"),
        ("round_trip_latency_ms", "40"),
        ("half_rtt", "20"),
        ("mapping_delay", "20"),
        ("rtt_min,rtt_avg,rtt_max", "1,40,90"),
        ("latency_min,latency_p95,latency_p50", "1,90,20"),
        ("p99_latency_ms,link_latency_ms", "90,20"),
        ("latency,unit", "0.02,s"),
        ("delay,Delay Units", "20000,us"),
        ("latency,unit", "20,rack 4"),
        ("rtt,latency", "1,20"),
    ],
)
def test_twenty_milliseconds_one_way(read, heading, value):
    heading = f'"{heading}"' if ", " in heading else heading
    assert read(heading, value)[0].latency_ms == pytest.approx(20)


@pytest.mark.parametrize(
    ("heading", "value", "size_mb"),
    [("storage_gb", "2", 2000), ("Storage (GiB)", "1", 1073.741824), ("storage_bytes", "3e6", 3)],
)
def test_storage_is_in_megabytes(read, heading, value, size_mb):
    assert read(heading, value)[0].storage_mb == size_mb


@pytest.mark.parametrize(
    "heading", ["capacity_GB", "trip_time_s", "max_latency", "delay_class", "Bandwidth (MHz)"]
)
def test_a_heading_that_only_sounds_like_a_links_figure_is_ignored(read, heading):
    node, notes = read(heading, "5")
    assert node == read("note", "5")[0]
    assert f"Ignored {heading!r}" in notes


def test_the_user_outranks_the_heading(read):
    assert read("latency", "70", round_trip=True)[0].latency_ms == 35
    assert read("rtt", "70", round_trip=True)[0].latency_ms == 35
    assert read("rtt", "70", round_trip=False)[0].latency_ms == 70
    assert read("delay_ms", "70", units=["latency_ms=us"])[0].latency_ms == 0.07
    assert read("bw_mb_s", "10", units=["bandwidth_mbps=MB/s"])[0].bandwidth_mbps == 80


def test_the_notes_say_what_was_read_in_which_unit_and_what_was_not(read):
    _, notes = read("Delay,BW (MB/s),owner", "5,1,ann")
    assert (
        "latency_ms from 'Delay' in ms (assumed), bandwidth_mbps from 'BW (MB/s)' in MB/s" in notes
    )
    assert "Ignored 'owner'" in notes
    assert "taken as one way. If they are round trips, give --round-trip" in notes


@pytest.mark.parametrize(
    ("heading", "options", "message"),
    [
        ("bandwidth (mb/s)", {}, "may be in bits or in bytes"),
        ("BANDWIDTH (MB/S)", {}, "may be in bits or in bytes"),
        ("cost", {"round_trip": True}, "--round-trip is about latencies, which no column gives"),
        ("cost", {"units": ["latency_ms=us"]}, "--unit is given for latency_ms, which no column"),
        ("delay", {"units": ["latency_ms=Mbps"]}, "no unit of latency_ms"),
        ("delay", {"units": ["us"]}, "write ROLE=UNIT"),
    ],
)
def test_a_unit_that_cannot_be_settled_is_refused(read, heading, options, message):
    with pytest.raises(InputError, match=message):
        read(heading, "5", **options)
