"""One network, in each format that has links."""

import json
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

from deploy.experiment.inputs.topology import holds_network, import_topology
from leafward.errors import InputError
from leafward.scenario import parse, to_document

DATA = Path(__file__).parents[5] / "shared/data"
LINKS = [("a", "b", 5), ("b", "c", 7), ("a", "c", 20), ("b", "d", 2)]
TREE = {"b": (None, 0), "a": ("b", 5), "c": ("b", 7), "d": ("b", 2)}
GRAPH = nx.Graph([(a, b, {"delay": ms}) for a, b, ms in LINKS])
NODES = [{"id": name} for name in GRAPH]
EDGES = [{"source": a, "target": b, "delay": ms} for a, b, ms in LINKS]
ZOO = """Creator "a tool"
graph [
  Note "Two lines,
  with [brackets] and a # sign"
  node [ id 0 label "Z&#252;rich" Latitude 47.4 Longitude 8.5 Internal 1 graphics [ x 1 y 2 ] ]
  node [ id 1 label "None" hyperedge 1 ]  # A junction.
  node [ id 2 label "AT&T" Internal 0 ]
  node [ id 3 label "AT&T" Internal 0 ]
  edge [ source 0 target 1 id "e0" key 0 delay 9 ]
  edge [ source 0 target 1 id "e0" key 0 delay 5e-01 LinkSpeedRaw 1.0E10 ]
  edge [ source 1 target 2 delay 2 ]
  edge [ source 1 target 3 delay 3 ]
]
"""


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        text = content if isinstance(content, str) else json.dumps(content)
        (tmp_path / "net").write_text(text, "utf-8")
        scenario, notes = import_topology(tmp_path / "net", **options)
        assert parse(to_document(scenario)) == scenario
        read.scenario, read.notes = scenario, "\n".join(notes)
        return {node.name: (node.parent, node.latency_ms) for node in scenario.nodes}

    return read


FORMATS = {
    "gml": "\n".join(nx.generate_gml(GRAPH)),
    "links": {"directed": False, "graph": {}, "nodes": NODES, "links": EDGES},
    "edges": {"multigraph": True, "nodes": NODES, "edges": [*EDGES, EDGES[0] | {"delay": 9}]},
    "d3": {
        "nodes": [{"name": name} for name in "abcd"],
        "links": [
            {"source": ord(a) - 97, "target": ord(b) - 97, "rtt": 2 * ms} for a, b, ms in LINKS
        ],
    },
    "other keys": {
        "nodes": [{"Node_ID": name} for name in "abcd"],
        "links": [{"Node1": a, "Node2": b, "Delay": ms} for a, b, ms in LINKS],
    },
    "ends by name": {
        "nodes": [{"id": number, "name": name} for number, name in enumerate("abcd")],
        "links": EDGES,
    },
    "nested": {
        "nodes": [{"id": name, "coordinates": [8.5, 147.4]} for name in "abcd"],
        "links": [
            {"from": a, "to": b, "latency": {"value": ms / 1000, "unit": "s"}} for a, b, ms in LINKS
        ],
    },
    "cytoscape": nx.cytoscape_data(GRAPH),
    "link table": "source,target,latency_ms\na,b,5\nb,c,7\na,c,20\nb,d,2\n",
    "other headings": "Id;From Node;To Node;Ping (s)\n1;a;b;0,01\n2;b;c;0,014\n3;d;b;0,004\n",
    "both ways": "src dst delay\na b 4\nb a 6\nb c 7\nc b -1\nb d 2\nd b NA\nc d NA\na a 0\n",
    "with a mean": "from,to,delay\na,b,5\nb,c,7\nb,d,2\nAverage,all,4.67\n",
    "numbered ends": "node1,node2,delay\na,b,5\nb,c,7\nb,d,2\n",
    "matrix": ",a,b,c,d\na,0,5,20,\nb,5,0,7,2\nc,20,7,0,\nd,,2,,0\n",
    "asymmetric": "from/to,a,b,c,d\nd,NA,2,-1,0\na,0.1,4,inf,-\nb,6,0.1,,2\nc,20,7,0.2,0\n",
    "no corner": '"a" "b" "c" "d"\n"a" 0 5 20 NA\n"b" 5 0 7 2\n"c" 20 7 0 NA\n"d" NA 2 NA 0\n',
    "names on top": "a\tb\tc\td\n0\t5\t20\t\n5\t0\t7\t2\n20\t7\t0\t\n\t2\t\t0\n",
    "names aside": "a,0,5,20,30\nb,5,0,7,2\nc,20,7,0,30\nd,30,2,30,0\n",
    "lower triangle": ",a,b,c,d\na,0\nb,5,0\nc,20,7,0\nd,30,2,30,0\n",
    "upper triangle": "a b c d\na 0 5 20 30\nb 0 7 2\nc 0 30\nd 0\n",
    "titled": "Mean RTT (s);;\n\n;a;b;c;d\na;0;0,01\nb;0,01;0;0,014;0,004\nc;;;0\nd;;;;0\n"
    "By us, 2024",
    "summed up": ",a,b,c,d,Mean,note\na,0,5,20,,8,x\nb,5,0,7,2,3,\nc,20,7,0,,9,\n"
    "d,,2,,0,1,\nTotal,25,14,27,2,,",
    "names last": "d,c,b,a,\n,20,5,0,a\n2,7,0,5,b\n,0,7,20,c\n0,,2,,d\n",
    "only measured to": ",a,b,c,d\na,0,5,20,\nb,5,0,7,2\nc,20,7,0,\n",
    "only measured from": ",a,b,c\na,0,5,20\nb,5,0,7\nc,20,7,0\nd,,2,\n",
    "corner unit": "Delay (µs),a,b,c,d\na,,5000,,\nb,,,7 ms,2000\nc,,,,\nd,,,,\n",
}


@pytest.mark.parametrize("content", FORMATS.values(), ids=FORMATS)
def test_every_format_gives_the_same_tree(read, content):
    assert read(content) == TREE
    assert read(content, root="a")["c"] == ("b", 7)


def test_gml_may_repeat_labels_and_edges(read):
    assert read(ZOO) == {
        "Zürich": (None, 0),
        "site-1": ("Zürich", 0.5),
        "AT&T-2": ("site-1", 2),
        "AT&T-3": ("site-1", 3),
    }
    assert read.scenario.nodes[1].bandwidth_mbps == 10_000
    assert read.scenario.positions == {"Zürich": (47.4, 8.5)}


@pytest.mark.parametrize("write", [nx.generate_graphml, nx.generate_gml, None])
def test_a_directed_link_has_the_mean_of_its_two_ways(read, write):
    graph = nx.DiGraph(
        [("a", "b", {"latency": 120, "bw": 9}), ("b", "a", {"latency": 180, "bw": 4})]
    )
    edges = [{"source": a, "target": b, **values} for a, b, values in graph.edges(data=True)]
    content = (
        "\n".join(write(graph)) if write else {"directed": True, "nodes": [*graph], "links": edges}
    )
    assert read(content)["b"] == ("a", 150)
    assert read.scenario.nodes[1].bandwidth_mbps == 4
    assert read(content, round_trip=True)["b"] == ("a", 75)


def test_unused_numbers_are_listed_and_a_failed_measurement_is_left_out(read):
    graph = nx.Graph()
    graph.add_weighted_edges_from([*LINKS, ("c", "d", -1)])
    text = "\n".join(nx.generate_graphml(graph))
    read(text)
    assert "hold numbers, and are unused: 'weight'" in read.notes
    assert read(text, columns=["latency_ms=weight"]) == TREE
    assert "latency is negative or infinite: c to d (line" in read.notes


def test_links_with_no_header_go_by_number(read):
    columns = ["source=1", "target=2", "latency_ms=3"]
    assert read("a b 5\nb c 7\na c 20\nb d 2\n", columns=columns) == TREE
    assert set(read("a b\nb c\n", columns=columns[:2])) == {"a", "b", "c"}


def test_a_table_of_links_may_place_their_ends(read):
    tree = read("src,src_lat,src_lon,dst,dst_lat,dst_lon\na,10,20,b,11,20\n")
    assert tree["b"] == ("a", pytest.approx(1 + 111.19 * 0.0075, abs=0.001))


def test_sites_stay_sites_where_they_look_like_a_matrix_or_like_links(read):
    assert read("id,parent,latency\n0,-1,\n1,0,5\n2,0,1\n")["2"] == ("0", 1)
    assert read("id,parent,from,to\nx,,2020,2024\ny,x,2021,2024\n").keys() == {"x", "y"}


def test_a_nameless_matrix_gives_the_tree_that_networkx_finds(read):
    ms = np.random.RandomState(0).uniform(1, 100, (30, 30))
    np.fill_diagonal(ms, 0)
    text = "\n".join(" ".join(f"{1000 * x:.18e}" for x in row) for row in ms)
    tree = read(text, units=["latency_ms=us"], round_trip=True)
    graph = nx.from_numpy_array((ms + ms.T) / 4)
    root = min(graph, key=lambda n: sum(nx.single_source_dijkstra_path_length(graph, n).values()))
    for site, path in nx.single_source_dijkstra_path(graph, root).items():
        parent = f"site-{path[-2] + 1}" if site != root else None
        latency_ms = graph[site][path[-2]]["weight"] if parent else 0
        assert tree[f"site-{site + 1}"] == (parent, pytest.approx(latency_ms))


def test_a_site_that_a_matrix_never_reaches_is_listed(read):
    assert read(",0,1,2\n0,0,3,0\n1,3,0,0\n2,0,0,0\n") == {"0": (None, 0), "1": ("0", 3)}
    assert "Left out 2: no link leads" in read.notes


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ZOO[:-3], "line 2: this is not valid GML: the list that starts here is not closed"),
        (ZOO.replace("id 3", "id 2"), "line 8: give this node an id of its own"),
        (ZOO.replace("delay 3", 'delay "soon"'), "line 12, column 'delay': 'soon' is not a number"),
        (
            '{"nodes": [1, 2], "links": [{"source": 1, "target": 2, "delay": "x"}]}',
            "link 1, column",
        ),
        ('{"nodes": ["a", "b"], "links": [{"s": "a", "d": "b"}]}', "no link joins two known"),
        ('{"nodes": [1, 2], "links": [{"u": 1, "v": 2, "rtt": [5, 6]}]}', "is not a number"),
        ('{"nodes": [1],\n "links": [', "line 2: this is not valid JSON"),
        ('{"type": "FeatureCollection", "features": []}', "no list of 'nodes' beside"),
        (",a,b,c\na,0,1,2\nb,1,0,soon\nc,1,2,0\n", "line 3, .*'soon' is not a number"),
        ("0 1 5\n1 2 7\n0 2 20\n", "--column ROLE=NUMBER"),
        ("0,1,2\n1,0,3\n2,3,0\n4,5,6\n9,9,9\n", "--column ROLE=NUMBER"),
    ],
    ids=range(11),
)
def test_a_fault_is_named(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_json_is_a_network_only_if_it_has_links(tmp_path):
    (tmp_path / "net.json").write_text(json.dumps(FORMATS["links"]))
    (tmp_path / "scenario.json").write_text('{"nodes": [{"name": "cloud"}]}')
    assert holds_network(tmp_path / "net.json")
    assert not holds_network(tmp_path / "scenario.json")


@pytest.mark.skipif(not DATA.exists(), reason="the shared data is absent")
@pytest.mark.parametrize("name", ["Eenet", "Geant2012"])
def test_a_public_network_is_the_same_in_gml_as_in_graphml(read, name):
    file = DATA / f"topology-zoo/{name}.graphml"
    graph = nx.read_graphml(file)
    lines = ["graph ["]
    for kind, items in (("node", graph.nodes(data=True)), ("edge", graph.edges(data=True))):
        for *ends, values in items:
            keys = ("id",) if kind == "node" else ("source", "target")
            pairs = values | dict(zip(keys, ends, strict=True))
            lines.append(f"{kind} [ {' '.join(f'{k} {json.dumps(v)}' for k, v in pairs.items())} ]")
    assert read("\n".join([*lines, "]"])) == read(file.read_text("utf-8"))


@pytest.mark.parametrize("own", ["0", "0.0", "-1", "NA", ""])
@pytest.mark.parametrize("title", ["", "3\n"])
def test_the_first_row_of_a_symmetric_matrix_is_not_its_names(read, own, title):
    assert read(f"{title}{own},5.5,20\n5.5,{own},7\n20,7,{own}\n") == {
        "site-2": (None, 0),
        "site-1": ("site-2", 5.5),
        "site-3": ("site-2", 7),
    }


@pytest.mark.parametrize(
    "text",
    [
        "0,1,2,3\n1,0,5,20\n2,5,0,7\n3,20,7,0\n",
        "probe,3,2,9\n3,,7,20\n2,7,,5\n9,20,5,\n",
        ",3,2,9\n3,,7,20\n2,7,,5\n9,20,5,\n",
    ],
)
def test_the_sites_of_a_matrix_may_be_numbered(read, text):
    tree = read(text)
    assert (len(tree), tree["3"]) == (3, ("2", 7))


@pytest.mark.parametrize("corner", ["Distance (km)", "Bandwidth (Mbps)"])
def test_a_matrix_of_another_quantity_is_refused(read, corner):
    text = f"{corner},a,b\na,0,500\nb,500,0\n"
    with pytest.raises(InputError, match="a matrix must hold latencies"):
        read(text)
    assert read(text, units=["latency_ms=ms"])["b"] == ("a", 500)


@pytest.mark.parametrize("write", [nx.generate_graphml, nx.generate_gml, None])
def test_a_graph_may_name_the_unit_of_all_its_links(read, write):
    graph = nx.Graph([(a, b, {"delay": 1000 * ms}) for a, b, ms in LINKS], delay_unit="us")
    edges = [edge | {"delay": 1000 * edge["delay"]} for edge in EDGES]
    document = {"graph": graph.graph, "nodes": NODES, "links": edges}
    assert read("\n".join(write(graph)) if write else document) == TREE


def test_a_link_with_no_latency_counts_only_where_the_measured_ones_fail(read):
    edges = [*EDGES, {"source": "a", "target": "d"}, {"source": "d", "target": "e"}]
    assert read({"nodes": [*"abcde"], "links": edges}, root="b") == TREE | {"e": ("d", 1)}
    assert "they have no latency and others do: 1" in read.notes


@pytest.mark.parametrize(
    "text",
    [
        "# made by a tool\n# on day 3\na b 5\n# and later 1\nb c 7\nb d 2\n",
        "% sym weighted\n% 3 4 4\na b 5\n% 2 1\nb c 7\nb d 2\n",
        "# source:topology|BGP\n# <from>|<to>|<ms>\na|b|5\nb|c|7\nb|d|2\n",
        "# 3 links of 4 nodes\n# from to delay_us\na b 5000\nb c 7000\nb d 2000\n",
    ],
)
def test_a_comment_is_no_link_and_is_a_header_only_if_it_fits(read, text):
    assert read(text, columns=["source=1", "target=2", "latency_ms=3"]) == TREE


def test_a_header_may_be_a_comment_above_a_short_row(read):
    assert read("# id,parent,delay\nb\na,b,5\nc,b,7\nd,b,2\n") == TREE


@pytest.mark.parametrize("corner", ["", "NaN"])
def test_fractions_beside_a_gap_are_latencies(read, corner):
    assert read(f"{corner},5.5,20\n5.5,0,7\n20,7,0\n")["site-1"] == ("site-2", 5.5)
