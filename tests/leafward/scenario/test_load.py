import json
import re
from math import inf
from pathlib import Path

import jsonschema
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from leafward.errors import InputError
from leafward.model import Node
from leafward.scenario import dump, load, parse, to_document
from leafward.scenario.schema import schema_text
from leafward.settings import Limits, Tuning
from leafward.values import unpack

ROOT = Path(__file__).parents[3]
CLEAN = """\
version: 1
nodes:
  - {name: cloud, storage_mb: 5}
  - {name: Zürich Nord, parent: cloud, latency_ms: 34.1, latitude: 47.4, longitude: 8.5}
  - {name: no, parent: Zürich Nord}
  - name: 007
    parent: no
    speed: 0.5
collections:
  - {name: seats, consistency: strong, size_mb: 1e-3, initial: {010: 180, tags: !!set {a, b}}}
  - {name: hits}
functions:
  - {name: book, handler: "travel.py:book", reads: [seats, hits], writes: seats}
  - {name: slow, exec_ms: 60000}
clients:
  - {function: book, node: 007, rate: 2, payload: {to: no, id: 007, n: 1e3, s: "1e3", ok: True}}
faults:
  - {at_s: 9, action: heal, node: no}
  - {at_s: 2, action: link, node: no, latency_ms: 5}
tuning: {epoch_s: 4}
"""


@pytest.fixture
def read(tmp_path):
    def read(content, name="scenario.yaml"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return load(tmp_path / name)

    return read


def test_names_stay_as_typed_and_values_follow_json(read):
    scenario = read(CLEAN)
    assert [node.name for node in scenario.nodes] == ["cloud", "Zürich Nord", "no", "007"]
    assert scenario.clients[0].payload == {
        "to": "no",
        "id": "007",
        "n": 1e3,
        "s": "1e3",
        "ok": True,
    }
    seats = scenario.collections[0]
    assert seats.size_mb == 0.001
    assert {k: unpack(v) for k, v in seats.initial.items()} == {"010": 180, "tags": {"a", "b"}}
    assert scenario.positions == {"Zürich Nord": (47.4, 8.5)}


def test_a_scenario_is_normalised(read, tmp_path):
    scenario = read(CLEAN)
    book, slow = scenario.functions
    assert scenario.nodes[0].storage_mb == inf
    assert (book.reads, book.writes) == (("hits",), ("seats",))
    assert (book.timeout_s, slow.timeout_s) == (30, 240)
    assert [fault.at_s for fault in scenario.faults] == [2, 9]
    assert load(tmp_path) == scenario


def test_tree_stands_for_nodes():
    nodes = parse({"tree": {"fogs": 2, "edges_per_fog": 3, "fog": {"storage_mb": 7}}}).nodes
    assert len(nodes) == 9
    assert nodes[1] == Node("fog-1", "cloud", 34.1, 1000, 7, 1)
    assert nodes[-1] == Node("edge-2-3", "fog-2", 17.3, 88, 30, 0.9)
    assert len(parse({"tree": {}}).nodes) == 111


@pytest.mark.parametrize(
    "saved",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        CLEAN.encode("mac-roman"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("nodes", "NODES")
        .replace("latency_ms", "Latency-MS")
        .replace("strong", "STRONG"),
        CLEAN.replace("speed: 0.5", "speed: 0,5"),
        CLEAN.replace("\n  ", "\n\xa0\xa0"),
        CLEAN.replace("parent: Zü", "parent: Zu\u0308"),
        "x-slow: &slow {speed: 0.5}\n" + CLEAN.replace("speed: 0.5", "<<: *slow"),
        f"```yaml\n{CLEAN}```\n",
    ],
    ids=range(13),
)
def test_however_it_is_saved_it_reads_the_same(read, saved):
    assert read(saved) == read(CLEAN)


def test_an_unknown_code_page_is_refused_until_it_is_named(read):
    text = "nodes: [{name: Москва}]\n"
    with pytest.raises(InputError, match=r"line 1: .* not UTF-8"):
        read(text.encode("cp1251"))
    assert read(f"# coding: cp1251\n{text}".encode("cp1251")).nodes[0].name == "Москва"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("no, parent: Zürich Nord", "no", "line 5: nodes[2]: a tree has one root"),
        ("parent: cloud", "parent: 007", "line 4: nodes[1].parent: these parents form a cycle"),
        ("parent: cloud", "parent: clod", "no node named 'clod'. Did you mean 'cloud'?"),
        ("speed:", "sped:", "line 8: nodes[3].sped: a node has no such key. Did you mean 'speed'?"),
        ("speed: 0.5", "speed: -1", "line 8: nodes[3].speed: -1 is out of range"),
        ("speed: 0.5", "speed: 1,500", "Write 1500 or 1.500"),
        ("speed: 0.5", "speed: 1\n    speed: 2", "line 9: 'speed' is also on line 8"),
        ("34.1", "34,1", "write a decimal point"),
        (
            "{name: hits}",
            "{name: hits, consistency: strong}",
            "line 13: functions[0]: a function uses",
        ),
        ("{name: hits}", "{name: hits, ack: cloud}", "'ack: cloud' is for strong collections"),
        ("{name: hits}", "{name: seats}", "also the name of collections[0]"),
        ("name: slow", "name: a/b", "no '/'"),
        ("name: slow", 'name: "a\\tb"', "control character"),
        ("name: slow", 'name: " "', "1 to 200 characters"),
        ("name: cloud", "name: controller", "kept for the controller"),
        ("travel.py", "../travel.py", "inside the scenario's folder"),
        (
            "version: 1",
            "version: 2\nnovel: 1",
            "line 1: version: this scenario has format version 2",
        ),
        ("heal, node: no", "heal, node: cloud", "line 18: faults[0].node"),
        (", latency_ms: 5", "", "'link' needs one of"),
        ("epoch_s: 4", "epoch_s: 0", "tuning.epoch_s: 0 is out of range"),
        (", longitude: 8.5", "", "both latitude and longitude"),
        ("    speed", "\tspeed", "line 8: this is not valid YAML"),
        ("rate: 2", "rate: " + "[" * 50_000, "line 16"),
    ],
    ids=range(23),
)
def test_a_mistake_names_its_file_place_and_mend(read, old, new, message):
    with pytest.raises(InputError, match=r"scenario\.yaml, line") as error:
        read(CLEAN.replace(old, new))
    assert message in str(error.value)


def test_a_clients_partitions_are_checked_and_written(read):
    def text(keys, partitioned="true"):
        whole = CLEAN.replace("rate: 2", f"rate: 2, {keys}")
        return whole.replace("name: hits", f"name: hits, partitioned: {partitioned}")

    assert read(dump(read(text("partition: 007")))).clients[0].partition == "007"
    assert read(dump(read(text("partitions: 5")))).clients[0].partitions == 5
    for mistaken, message in [
        (text("partition: a", "false"), "'book' uses no partitioned collection"),
        (text("partition: a, partitions: 2"), "Keep one of the two"),
        (text("partitions: 0"), "Make it more than 0"),
        (text('partition: "a\\u200db"'), "printable characters"),
    ]:
        with pytest.raises(InputError, match=rf"line 16: clients\[0\]\.partition.*{message}"):
            read(mistaken)


def test_json_has_lines_too_and_may_have_comments(read):
    text = '{\n\t// the tree\n\t"nodes": [\n\t\t{"name": "a//b",\n\t\t"speed": 2},\n\t]\n}'
    assert read(text, "s.json").nodes == (Node("a//b", speed=2),)
    with pytest.raises(InputError, match=r"line 5: nodes\[0\]\.speed"):
        read(text.replace("2", "-2"), "s.json")
    with pytest.raises(InputError, match="line 5: 'name' is also on line 4"):
        read(text.replace("speed", "name"), "s.json")


def test_dump_gives_the_same_scenario_to_any_yaml_reader(read):
    scenario = read(CLEAN)
    assert read(dump(scenario)) == scenario
    assert parse(yaml.safe_load(dump(scenario)), folder=scenario.folder) == scenario


def test_the_committed_schema_is_current_and_tells_good_from_bad(read):
    committed = (ROOT / "docs/scenario.schema.json").read_text()
    assert committed == schema_text(), "run: leafward schema > docs/scenario.schema.json"
    validator = jsonschema.Draft7Validator(json.loads(committed))
    validator.check_schema(validator.schema)
    validator.validate(to_document(read(CLEAN)))
    assert not validator.is_valid({"nodes": [{"name": "a", "sped": 1}]})
    assert not validator.is_valid({"tree": {"fogs": -1}})


def test_the_manual_has_every_setting():
    manual = (ROOT / "docs/scenario.md").read_text()
    keys = Tuning.__struct_fields__ + Limits.__struct_fields__
    assert [key for key in keys if f"`{key}`" not in manual] == []


seeded = settings(derandomize=True, deadline=None, database=None, max_examples=100)
values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text(max_size=6),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=3)
    ),
    max_leaves=4,
)
DOCUMENT = yaml.safe_load(re.sub(r"\b(no|007)\b", r"'\1'", CLEAN))


def _slots(value):
    for key in value if isinstance(value, dict) else range(len(value)):
        yield value, key
        if isinstance(value[key], dict | list):
            yield from _slots(value[key])


@seeded
@given(st.sampled_from(list(_slots(DOCUMENT))), values)
def test_any_value_anywhere_is_refused_or_survives_a_dump(tmp_path_factory, slot, value):
    holder, key = slot
    before, holder[key] = holder[key], value
    try:
        scenario = parse(DOCUMENT)
    except InputError as error:
        refusal = str(error)
    else:
        file = tmp_path_factory.getbasetemp() / "dumped.yaml"
        file.write_text(dump(scenario), "utf-8")
        assert replace(load(file), folder=None) == scenario
        return
    finally:
        holder[key] = before
    assert refusal.startswith("scenario: ")


@seeded
@given(
    st.integers(0, len(CLEAN)),
    st.integers(0, 30),
    st.binary(max_size=3) | st.text("{}[]:,&*!-?|>'\"\n\t #%a1", max_size=5).map(str.encode),
)
def test_damaged_text_never_gives_a_traceback(tmp_path_factory, at, cut, noise):
    file = tmp_path_factory.getbasetemp() / "damaged.yaml"
    file.write_bytes(CLEAN.encode()[:at] + noise + CLEAN.encode()[at + cut :])
    try:
        outcome = load(file).folder
    except InputError as error:
        outcome = str(error)
    assert outcome.startswith(str(file.parent))


@pytest.mark.parametrize("action", ["kill", "restart", "pause", "resume"])
def test_a_fault_may_strike_the_controller(read, action):
    scenario = read(f"tree: {{fogs: 1}}\nfaults: [{{at_s: 1, action: {action}, node: controller}}]")
    assert [(fault.action, fault.node) for fault in scenario.faults] == [(action, "controller")]
    assert read(dump(scenario)) == scenario


@pytest.mark.parametrize("action", ["cut", "heal", "link, latency_ms: 5", "wipe"])
def test_the_controller_has_no_link_or_disk_to_strike(read, action):
    with pytest.raises(InputError, match=r"faults\[0\]\.action: the controller has no link"):
        read(f"tree: {{fogs: 1}}\nfaults: [{{at_s: 1, action: {action}, node: controller}}]")


def test_an_initial_key_that_no_handler_could_read_is_refused(read):
    with pytest.raises(InputError, match=r"line 2: collections\[0\]\.initial: .* NUL"):
        read('tree: {fogs: 1}\ncollections: [{name: seats, initial: {"\\0receipt/a": 1}}]')
