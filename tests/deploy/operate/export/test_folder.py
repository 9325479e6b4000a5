import json
import os
import re
import stat
import subprocess
import sys
from base64 import b64decode

import kubernetes_validate
import msgspec
import pytest
import yaml

from agent import tokens
from deploy.operate.containers.spec import VARIABLE, Spec
from deploy.operate.export.description import host_of
from deploy.operate.export.folder import Export
from deploy.operate.export.writing import to_yaml
from deploy.operate.machine.netem import Shape
from deploy.operate.record import Options
from deploy.operate.state.folder import StateFolder
from leafward.application import bundle
from leafward.errors import InputError
from leafward.model import Collection, Function, Node, Scenario
from leafward.scenario import parse
from leafward.scenario.writing import to_document
from leafward.values import pack

NAMES = [
    *("no", "y", "007", "1e3", "controller", "n-controller", "localhost", "Edge", "edge"),
    *("Zürich Nord", "${HOME} $(id) $$", "{{.Node.ID}}", "a: b #c 'd\"", "../x; true", "x" * 200),
]
ODD = Scenario(nodes=(Node("cloud"), *(Node(name, "cloud", 5, 100) for name in NAMES)))
SMALL = Scenario(nodes=(Node("cloud"), Node("fog", "cloud", 30, 1000), Node("edge", "fog", 9, 88)))
FILES = {"compose": "docker-compose.yml", "swarm": "stack.yml", "kubernetes": "leafward.yaml"}


def export(target, scenario, out, placement="node", **options):
    Export(target, scenario, Options(**{"policy": "av", **options}), out).write("app:1", placement)
    documents = list(yaml.load_all((out / FILES[target]).read_text(), yaml.CSafeLoader))
    return documents if target == "kubernetes" else documents[0]


def pods(objects):
    return {o["metadata"]["name"]: o["spec"]["template"]["spec"] for o in objects if has_pod(o)}


def has_pod(kubernetes_object):
    return "template" in kubernetes_object["spec"]


def specs(target, exported):
    if target == "kubernetes":
        return {
            host: pod["containers"][0]["env"][0]["value"] for host, pod in pods(exported).items()
        }
    return {host: entry["environment"][VARIABLE] for host, entry in exported["services"].items()}


def test_each_name_gets_a_dns_label_of_its_own():
    hosts = [host_of(name) for name in NAMES]
    assert len(set(hosts)) == len(NAMES)
    assert all(re.fullmatch(r"[a-z]([a-z0-9-]{0,40}[a-z0-9])?", host) for host in hosts)
    assert not {"controller", "localhost"} & set(hosts)
    assert host_of("edge-1-1") == "edge-1-1"


@pytest.mark.parametrize("text", ["y", "n", "1e3", "0o7", "no", "12:30", "<<", "null"])
def test_text_that_any_reader_might_take_for_something_else_is_quoted(text):
    assert to_yaml({"key": text}) == f"key: '{text}'\n"


@pytest.mark.parametrize("target", FILES)
def test_names_arrive_whole_with_nothing_for_an_orchestrator_to_expand(target, tmp_path):
    encoded = specs(target, export(target, ODD, tmp_path))
    assert not re.search(r"\$|\{\{", (tmp_path / FILES[target]).read_text())
    decoded = {host: msgspec.json.decode(text, type=Spec) for host, text in encoded.items()}
    assert [decoded[host_of(name)].agent.name for name in NAMES] == NAMES
    link = Shape(latency_ms=5, bandwidth_mbps=100)
    assert decoded["cloud"].links == dict.fromkeys(map(host_of, NAMES), link)
    assert decoded["edge"].links == {"cloud": link}


@pytest.mark.parametrize("target", FILES)
def test_a_tiers_cores_reach_its_agents(target, tmp_path):
    scenario = parse({"tree": {"fogs": 1, "edges_per_fog": 1, "edge": {"cores": 2}}})
    assert parse(to_document(scenario)).nodes == scenario.nodes
    encoded = specs(target, export(target, scenario, tmp_path))
    cores = {host: msgspec.json.decode(s, type=Spec).agent.cores for host, s in encoded.items()}
    assert cores == {"cloud": None, "fog-1": None, "edge-1-1": 2}


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("shaped", [False, True])
def test_the_kubernetes_objects_fit_the_schemas(tmp_path, shaped):
    host = "0.0.0.0" if shaped else "127.0.0.1"
    scenario = Scenario(nodes=(Node("007"), Node("Zürich Nord", "007", 5, storage_mb=30)))
    objects = export("kubernetes", scenario, tmp_path, shaped=shaped, policy="gv", host=host)
    objects += yaml.safe_load_all((tmp_path / "secrets.yaml").read_text())
    assert {o["kind"] for o in objects} == {"Service", "StatefulSet", "Deployment", "Secret"}
    version = kubernetes_validate.utils.latest_version()
    for found in objects:
        kubernetes_validate.validate(found, version, strict=True)
    objects[1]["spec"]["template"]["spec"]["nodeSelecter"] = {}
    with pytest.raises(kubernetes_validate.ValidationError):
        kubernetes_validate.validate(objects[1], version, strict=True)


def test_a_pod_gets_only_its_own_secrets_and_is_root_only_to_shape(tmp_path):
    edge = pods(export("kubernetes", SMALL, tmp_path, shaped=False))["edge"]
    secrets = {
        found["metadata"]["name"]: b64decode(found["data"]["file"])
        for found in yaml.safe_load_all((tmp_path / "secrets.yaml").read_text())
    }
    [source] = edge["volumes"][0]["projected"]["sources"]
    own = StateFolder(tmp_path / "state").secrets_file("edge")
    assert secrets[source["secret"]["name"]] == own.read_bytes()
    assert tokens.read(own).client
    assert stat.S_IMODE((tmp_path / "secrets.yaml").stat().st_mode) == 0o600
    assert edge["securityContext"]["runAsNonRoot"]
    assert edge["nodeSelector"] == {"leafward.node.edge": "true"}
    shaped = pods(export("kubernetes", SMALL, tmp_path, shaped=True))["edge"]
    assert "NET_ADMIN" in shaped["containers"][0]["securityContext"]["capabilities"]["add"]


def test_kubectl_can_apply_each_object_of_a_large_application(tmp_path):
    large = Collection("large", initial={"key": pack(os.urandom(400_000))})
    export("kubernetes", msgspec.structs.replace(SMALL, collections=(large,)), tmp_path)
    secrets = yaml.load_all((tmp_path / "secrets.yaml").read_text(), yaml.CSafeLoader)
    assert 250_000 < max(len(json.dumps(secret)) for secret in secrets) < 256 * 1024


def test_a_changed_image_restarts_the_pods_under_a_fixed_name(tmp_path, monkeypatch):
    def template(name):
        Export("kubernetes", SMALL, Options(policy="av"), tmp_path).write(name, "none")
        *_, last = yaml.load_all((tmp_path / "leafward.yaml").read_text(), yaml.CSafeLoader)
        return last["spec"]["template"]

    first = template("registry/app:1")
    assert first["spec"]["containers"][0]["imagePullPolicy"] == "Always"
    monkeypatch.setenv("LEAFWARD_BASE_IMAGE", "another:1")
    assert template("registry/app:1") != first
    pinned = template("registry/app@sha256:00")
    assert pinned["spec"]["containers"][0]["imagePullPolicy"] == "IfNotPresent"


@pytest.mark.parametrize(
    ("placement", "wanted"),
    [
        ("node", {"constraints": ["node.labels.leafward.node.fog==true"]}),
        ("tier", {"constraints": ["node.labels.leafward.tier.fog==true"]}),
        ("none", None),
    ],
)
def test_swarm_places_by_host_label(tmp_path, placement, wanted):
    fog = export("swarm", SMALL, tmp_path, placement)["services"]["fog"]
    assert fog["deploy"].get("placement") == wanted


def test_swarm_publishes_ports_only_when_asked(tmp_path):
    assert "ports" not in export("swarm", SMALL, tmp_path)["services"]["fog"]
    fog = export("swarm", SMALL, tmp_path, host="0.0.0.0", base_port=9000)["services"]["fog"]
    assert fog["ports"] == [{"target": 8700, "published": 9001, "mode": "host"}]


def test_exporting_again_keeps_the_tokens_and_renames_only_what_changed(tmp_path):
    first = export("swarm", SMALL, tmp_path)["secrets"]
    assert all((tmp_path / secret["file"]).is_file() for secret in first.values())
    changed = msgspec.structs.replace(SMALL, collections=(Collection("new"),))
    second = export("swarm", changed, tmp_path)["secrets"]
    assert [name.partition("-")[0] for name in second.keys() - first.keys()] == ["application"]


def test_an_application_too_large_for_one_secret_comes_in_several(tmp_path):
    large = Collection("large", initial={"key": pack(os.urandom(1_200_000))})
    stack = export("swarm", msgspec.structs.replace(SMALL, collections=(large,)), tmp_path)
    sources = {each["target"]: each["source"] for each in stack["services"]["cloud"]["secrets"]}
    names = [n for n in json.loads(specs("swarm", stack)["cloud"])["files"] if "application" in n]
    parts = [(tmp_path / stack["secrets"][sources[name]]["file"]).read_bytes() for name in names]
    assert max(map(len, parts)) < 500_000
    assert b"".join(parts) == (tmp_path / "state/application.msgpack").read_bytes()


def test_an_export_beside_the_scenario_is_not_sent_to_the_nodes_as_code(tmp_path):
    (tmp_path / "app.py").write_text("def f(ctx, request): ...")
    export("kubernetes", SMALL, tmp_path / "out")
    functions = (Function("f", "app.py:f"),)
    scenario = msgspec.structs.replace(SMALL, functions=functions, folder=str(tmp_path))
    assert list(bundle(scenario).files) == ["app.py"]


def test_a_folder_with_other_files_is_left_alone(tmp_path):
    (tmp_path / "docker-compose.yml").write_text("mine")
    with pytest.raises(InputError, match="--out"):
        export("compose", SMALL, tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_the_command_leaves_links_unshaped_unless_asked(tmp_path):
    (tmp_path / "s.yaml").write_text("version: 1\ntree: {fogs: 1, edges_per_fog: 1}\n")
    command = [sys.executable, "-m", "deploy", "export", "compose", "s.yaml"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert done.stdout == "docker compose -f leafward-compose/docker-compose.yml up -d --wait\n"
    assert "NET_ADMIN" not in (tmp_path / "leafward-compose/docker-compose.yml").read_text()
