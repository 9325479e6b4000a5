"""Stores that a release wrote must open in every later one.

For a new format, add its stores with `LEAFWARD_WRITE_STORES=1 pytest THIS_FILE`. Never replace any.
"""

import gzip
import os
from pathlib import Path

import pytest

from agent.database import FILE_NAME, FORMAT_VERSION

STORES = Path(__file__).parent / "stores"
CODE = """
def book(ctx, request):
    ctx["seats"]["AZ204"] -= 1
    return ctx["seats"]["AZ204"]

def browse(ctx, who):
    notes = ctx["notes"]
    notes.increment("visits")
    notes.add("visitors", who)
    notes["last"] = {"who": who, "raw": b"\\0"}
    notes.pop("stale", None)

def look(ctx, request):
    return dict(ctx["notes"])
"""
APPLICATION = {
    "collections": [
        {"name": "seats", "consistency": "strong", "initial": {"AZ204": 180}},
        {"name": "notes", "initial": {"visits": 10, "stale": 1}},
    ],
    "functions": [
        {"name": "book", "writes": ["seats"]},
        {"name": "browse", "writes": ["notes"]},
        {"name": "look", "reads": ["notes"]},
    ],
    "limits": {"idempotency_s": 1e10},
}
KEY = {"Idempotency-Key": "first"}


def stored(agent):
    return agent.home / "data" / FILE_NAME


def write_stores(agents, folder):
    """A root, and an edge that holds a write which the root has not seen."""
    cloud = agents.root(APPLICATION, CODE).spawn().ready()
    edge = agents.child(cloud).spawn().ready()
    edge.call("book", None, KEY)
    edge.call("browse", "Ada")
    edge.eventually(lambda: "notes" in edge.state()["replicas"])
    edge.eventually(lambda: not edge.state()["outbox"]["entries"])
    edge.admin("POST", "link", {"cut": True})
    edge.call("browse", "Zoë")
    folder.mkdir(parents=True)
    for agent in (edge, cloud):
        assert agent.stop() == 0
        (folder / f"{agent.name}.sqlite.gz").write_bytes(gzip.compress(stored(agent).read_bytes()))


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_tree_resumes_from_the_stores_of_each_format(agents, version):
    folder = STORES / f"format-{version}"
    if os.environ.get("LEAFWARD_WRITE_STORES") and not folder.exists():
        write_stores(agents, folder)

    def resume(agent):
        stored(agent).parent.mkdir()
        packed = (folder / f"{agent.name}.sqlite.gz").read_bytes()
        stored(agent).write_bytes(gzip.decompress(packed))
        agent.settings.pop("application_file", None)
        return agent.spawn().ready()

    cloud = resume(agents.root())
    assert cloud.call("look")["visits"] == 11
    edge = resume(agents.child(cloud))
    expected = {"visits": 12, "visitors": ["Ada", "Zoë"], "last": {"who": "Zoë", "raw": "AA=="}}
    assert edge.call("look") == expected
    cloud.eventually(lambda: cloud.call("look") == expected)
    assert [edge.call("book", None, KEY), edge.call("book")] == [179, 178]
