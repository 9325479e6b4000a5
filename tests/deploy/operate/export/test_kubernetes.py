"""The exported pods as containers. No cluster is involved: see kubelet.py."""

import os

import pytest
import yaml

from deploy.operate.admin.client import Admin
from deploy.operate.containers import image
from deploy.operate.export.folder import Export
from deploy.operate.machine import engine
from deploy.operate.record import Options
from deploy.operate.state.folder import StateFolder
from leafward import Client
from leafward.scenario import load
from tests.deploy.operate.export.kubelet import Kubelet

pytestmark = [pytest.mark.docker, pytest.mark.timeout(1500)]

SCENARIO = {
    "nodes": [{"name": "cloud"}, {"name": "edge", "parent": "cloud", "latency_ms": 5}],
    "secrets": ["PAY_KEY"],
    "collections": [{"name": "orders", "consistency": "strong"}],
    "functions": [{"name": "order", "handler": "app.py:order", "writes": ["orders"]}],
}
CODE = """
import os
from pathlib import Path

def order(ctx, request):
    ctx["orders"].increment("all")
    model = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.txt")))
    return [ctx["orders"]["all"], ctx.secrets["PAY_KEY"], model[::1000], os.getuid()]
"""


@pytest.fixture
def kubelet():
    with engine.connect() as client:
        made = Kubelet(client)
        yield made
        made.close()


@pytest.mark.parametrize(
    "options",
    [Options(shaped=False, policy="gv"), Options(shaped=True, policy="av")],
    ids=["unprivileged-with-a-controller", "shaped"],
)
def test_pods_start_keep_their_data_and_take_a_changed_application(
    options, kubelet, trees, tmp_path, monkeypatch
):
    def apply(key, model_kb, scenario=SCENARIO):
        monkeypatch.setenv("PAY_KEY", key)
        pieces = [os.urandom(model_kb * 125).hex() for _ in range(4)]
        tree.write(scenario, {f"model-{n}.txt": piece for n, piece in enumerate(pieces)})
        export = Export("kubernetes", load(tree.folder), options, tmp_path)
        export.write(image.ensure(export.context), "none")
        texts = ((tmp_path / name).read_text() for name in ("secrets.yaml", "leafward.yaml"))
        objects = [each for text in texts for each in yaml.load_all(text, yaml.CSafeLoader)]
        return kubelet.apply(objects), "".join(pieces).encode()[::1000]

    def order():
        tree.eventually(lambda: kubelet.is_ready("cloud") and kubelet.is_ready("edge"), 180)
        token = StateFolder(tmp_path / "state").secrets("edge").client
        with Client(kubelet.url("edge"), token=token, retries=30) as client:
            return client.call("order", idempotency_key=os.urandom(8).hex())

    def state(node):
        folder = StateFolder(tmp_path / "state")
        admin = Admin(folder.running(), folder.secrets(node))
        admin.urls[node] = kubelet.url(node)
        return admin.state(node)

    tree = trees(SCENARIO, {"app.py": CODE}, up=False)
    _, model = apply("first-key", model_kb=300)
    assert order() == [1, "first-key", model, 10001]

    # The root will not drop a collection, and so its pod never becomes ready.
    made, _ = apply("first-key", 4, SCENARIO | {"collections": [], "functions": []})
    assert made == {"cloud"}
    tree.eventually(lambda: "would drop the data" in kubelet.logs("cloud"), 180)
    assert not kubelet.is_ready("cloud")

    made, model = apply("second-key", model_kb=3000)
    assert made == {"cloud"}
    tree.eventually(lambda: kubelet.is_ready("cloud"), 180)
    tree.eventually(lambda: state("edge")["code"]["serving"] == state("cloud")["application"], 180)
    assert order() == [2, "second-key", model, 10001]
    if options.policy == "gv":
        tree.eventually(lambda: state("edge")["counters"]["plan"]["planner"] == "gv", 180)
