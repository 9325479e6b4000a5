import gzip
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from deploy.experiment.inputs.topology import import_topology
from leafward.errors import InputError
from leafward.model import Node
from leafward.scenario import parse, to_document

DATA = Path(__file__).parents[5] / "shared/data"
SITES = """\
name,parent,lat,lon,latency_ms,bandwidth_mbps
top,,47.5,8.5,,
Zürich Nord,top,47.4,8.5,12.125,1000
no,Zürich Nord,47.3,-8.5,3.5,88
007,no,47.2,8.5,2,10
"""
GRAPH = """<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="l" for="node" attr.name="label"/><key id="d" for="edge" attr.name="Delay"/>
<key id="b" for="edge" attr.name="LinkSpeedRaw"/><graph>
<node id="a"><data key="l">Hub</data></node><node id="b"><data key="l">Twin</data></node>
<node id="c"><data key="l">Twin</data></node><node id="d"><data key="l">Island</data></node>
<edge source="a" target="b"><data key="d">9</data></edge>
<edge source="b" target="a"><data key="d">2 ms</data><data key="b">1e7</data></edge>
<edge source="b" target="c"><data key="d">3</data></edge>
<edge source="a" target="c"><data key="d">6</data></edge><edge source="a" target="a"/>
</graph></graphml>"""


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "net").write_bytes(content.encode() if isinstance(content, str) else content)
        scenario, notes = import_topology(tmp_path / "net", **options)
        assert parse(to_document(scenario)) == scenario
        return scenario, "\n".join(notes)

    return read


def parents(scenario):
    return {node.name: node.parent for node in scenario.nodes}


def test_a_graph_becomes_its_shortest_latency_tree(read):
    scenario, notes = read(GRAPH, root="hub")
    assert scenario.nodes[1:] == (
        Node("Twin-b", "Hub", 2, 10, speed=1),
        Node("Twin-c", "Twin-b", 3, 88, speed=0.9),
    )
    assert "Left out Island: no link leads from it to the root" in notes
    assert read(GRAPH)[0].nodes[0].name == "Twin-b"
    with pytest.raises(InputError, match="one of their ids: b, c"):
        read(GRAPH, root="Twin")


def test_latency_comes_from_distance(read):
    scenario, _ = read("id,parent,lat,lon\n0,-1,10,20\n1,0.0,11,20\n", base_latency_ms=2)
    assert scenario.nodes[1].latency_ms == pytest.approx(2 + 111.19 * 1.5 / 200, abs=0.001)


def test_sites_without_parents_are_grouped_by_distance(read):
    text = "stop_id,stop_lat,stop_lon\na,10,179.9\nb,50,8\nc,10,-179.9\nd,50.1,8\ne,,\n"
    scenario, notes = read(text)
    above = parents(scenario)
    assert above["a"] == above["c"] != above["b"] == above["d"]
    assert above[above["a"]] == "cloud"
    assert "Left out e: it has no coordinates" in notes
    assert len(read(text, sample=2, fogs=1, root="b")[0].nodes) == 4


def test_odd_parents_are_joined_or_listed(read):
    scenario, notes = read("name,parent\na,\nb,\nc,a\nlost,nowhere\nx,y\ny,x\n")
    assert parents(scenario) == {"cloud": None, "a": "cloud", "b": "cloud", "c": "a"}
    assert all(f"Left out {name}:" in notes for name in ("lost", "x", "y"))
    assert parents(read("name,parent\na,hq\n")[0]) == {"hq": None, "a": "hq"}


@pytest.mark.parametrize(
    "saved",
    [
        *(SITES.encode(name) for name in ("utf-8-sig", "utf-16", "cp1252")),
        gzip.compress(SITES.encode(), mtime=0),
        SITES.replace(",", ";").replace(".", ",").replace("\n", "\r\n"),
        "sep=;\n" + SITES.replace(",", ";"),
        SITES.replace(",", "\t"),
        "Sites by name and parent\n\n" + SITES.replace("\n", "\n,,,,,\n") + "Exported on Monday\n",
        SITES.replace("name,parent,lat,", " Name , PARENT ,Latitude (deg),"),
        SITES.replace("3.5,88", "35e-1,0.088 Gbit/s").replace("47.3,-8.5", "47°18'N,8.5 W"),
        SITES.replace("1000", '"1,000"').replace("007", '="007"'),
        SITES.replace("_ms,bandwidth_mbps", ",bandwidth\n,,deg,deg,ms,Mbit/s"),
    ],
    ids=range(12),
)
def test_however_a_table_is_saved_it_reads_the_same(read, saved):
    assert read(saved)[0] == read(SITES)[0]
    assert read(saved)[0].nodes[1] == Node("Zürich Nord", "top", 12.125, 1000)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('name,parent,bandwidth\na,,\nb,a,"1,000"', "line 3, column 'bandwidth'.* two ways"),
        ("id,lat,lon\n1,47,3,8,5", "line 2: 5 cells, under a header of 3"),
        ("id,lat,lon\n1,144.9,-37.8", "line 2, column 'lat'.* swapped"),
        ('id,lat,lon\n"a,1,2\nb,3,4', "line 2: a quote is left open"),
        ("who,north,east\n1,2,3", "--column ROLE=HEADING"),
        (GRAPH[:300], "line 5: this is not valid XML"),
    ],
    ids=range(6),
)
def test_what_is_ambiguous_or_wrong_is_named(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@settings(derandomize=True, deadline=None, database=None, max_examples=100)
@given(
    st.sampled_from([SITES, GRAPH, SITES.replace("parent", "note")]),
    st.floats(0, 1),
    st.integers(0, 20),
    st.text(',;"\n\t -.0e<>/é', max_size=4),
)
def test_a_damaged_file_gives_a_valid_tree_or_a_message(tmp_path_factory, text, at, cut, noise):
    file, start = tmp_path_factory.getbasetemp() / "damaged", int(at * len(text))
    file.write_text(text[:start] + noise + text[start + cut :], "utf-8")
    try:
        scenario = import_topology(file).scenario
    except InputError as error:
        refusal = str(error)
    else:
        assert parse(to_document(scenario)) == scenario
        return
    assert refusal.startswith(str(file))


@pytest.mark.skipif(not DATA.exists(), reason="the shared data is absent")
@pytest.mark.parametrize(
    ("file", "count"),
    [
        ("topology-zoo/Cogentco.graphml", 197),
        ("topology-zoo/Eenet.graphml", 13),
        ("topology-zoo/Forthnet.graphml", 62),
        ("topology-zoo/Geant2012.graphml", 40),
        ("melbourne/edgeResources-melbCBD.csv", 131),
        ("austin/stops.csv", 2657 + 52 + 1),
    ],
)
def test_public_files_keep_every_site(read, file, count):
    assert len(read((DATA / file).read_bytes())[0].nodes) == count


@pytest.mark.parametrize(
    "text",
    [
        "name,Latitude (N),Longitude (W)\na,40.7,74.01\n",
        "name,lat,lat_dir,lon,lon_dir\na,40.7,N,74.01,W\n",
        "name,lat_deg,lat_min,lon_deg,lon_min\na,40,42,-74,1\n",
    ],
)
def test_a_coordinate_in_parts_is_refused(read, text):
    with pytest.raises(InputError, match="gives the sign or the minutes"):
        read(text)


@pytest.mark.parametrize(
    "text",
    [
        "name,Latitude (N),Longitude (W)\na,40.7,-74.01\n",
        "name,lat,lat_dir,lon,lon_dir,lat_min\na,40.7,N,-74.01,W,40.5\n",
        'name,Lat/Long\na,"40.7, -74.01"\n',
        "name;geo_point_2d\na;40.7, -74.01\n",
    ],
)
def test_a_whole_coordinate_is_read_whatever_stands_beside_it(read, text):
    assert read(text)[0].positions["a"] == (40.7, -74.01)
