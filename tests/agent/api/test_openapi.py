import json
import re
from contextlib import closing
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlsplit

import jsonschema
import pytest
from openapi_spec_validator import validate

from agent.api.openapi import OPERATIONS, describe
from agent.api.server import ROUTES

PRIVATE = {"GET /link", "GET /live/{file}", "GET /admin/live"}
DESCRIPTION = describe(ROUTES)
SCENARIO = {
    "nodes": [{"name": "cloud"}, {"name": "edge", "parent": "cloud"}],
    "collections": [
        {"name": "seats", "consistency": "strong"},
        {"name": "carts", "partitioned": True},
    ],
    "functions": [{"name": "book", "writes": ["seats"]}, {"name": "add", "writes": ["carts"]}],
}


@pytest.fixture(scope="module")
def ask(module_trees):
    admin = module_trees(SCENARIO).admin

    def ask(node, method, path, body=None):
        with closing(HTTPConnection(urlsplit(admin.urls[node]).netloc)) as connection:
            connection.request(
                method, path, body, {"Authorization": f"Bearer {admin.secrets.admin}"}
            )
            response = connection.getresponse()
            return response.status, response.headers, response.read()

    return ask


def test_every_route_is_described_and_nothing_else():
    served = {f"{method} {route.path}" for route in ROUTES for method in route.method.split(", ")}
    assert served - PRIVATE == set(OPERATIONS)


def test_a_node_serves_a_valid_description(ask):
    served = json.loads(ask("edge", "GET", "/openapi.json")[2])
    validate(served)
    assert served == DESCRIPTION
    assert served["paths"]["/admin/state"]["get"]["security"] == [{"admin": []}]


def test_the_manual_names_the_same_problems_and_headers():
    manual = (Path(__file__).parents[3] / "docs/http-api.md").read_text(encoding="utf-8")
    kinds = DESCRIPTION["components"]["schemas"]["Problem"]["properties"]["type"]["examples"]
    documented = set(re.findall(r"(?m)^\| \d[\d–]+ \| `([a-z-]+)` \|", manual))
    assert documented == {kind.rpartition(":")[2] for kind in kinds} - {"wire-version"}
    invoke = DESCRIPTION["paths"]["/invoke/{function}"]["post"]
    headers = {
        *(each["name"] for each in invoke["parameters"]),
        *invoke["responses"]["200"]["headers"],
    }
    assert [name for name in headers if f"| `{name}" not in manual] == []


@pytest.mark.parametrize(
    ("node", "route", "name", "body"),
    [
        ("edge", "POST /invoke/{function}", "book", None),
        ("edge", "POST /invoke/{function}/{partition}", "add/alice", None),
        ("edge", "GET /healthz", "", None),
        ("edge", "GET /readyz", "", None),
        ("edge", "GET /metrics", "", None),
        ("edge", "GET /admin/state", "", None),
        ("edge", "POST /admin/link", "", {"latency_ms": 1, "bandwidth_mbps": None}),
        ("edge", "POST /admin/probe", "", {"samples": 2}),
        ("cloud", "GET /admin/survey/{topic}", "demand", None),
        ("cloud", "GET /admin/collections/{name}", "seats", None),
        ("cloud", "GET /admin/set-aside/{name}", "seats", None),
        ("cloud", "POST /admin/failover/{name}", "seats", None),
        ("cloud", "POST /admin/set-aside/{name}", "seats", {"clear": ["none"]}),
        ("cloud", "POST /admin/failover-node/{node}", "edge", None),
        ("cloud", "GET /admin/backup", "", None),
        ("cloud", "POST /admin/tokens/{child}", "new", None),
    ],
)
def test_a_reply_is_as_described(ask, node, route, name, body):
    method, path = route.split()
    operation = DESCRIPTION["paths"][path][method.lower()]
    if body is not None:
        jsonschema.validate(body, operation["requestBody"]["content"]["application/json"]["schema"])
    status, headers, reply = ask(node, method, re.sub("{.*}", name, path), json.dumps(body))
    assert status == 200, reply
    described = operation["responses"]["200"]
    assert all(header in headers for header in described.get("headers", ()))
    schema = described["content"][headers.get_content_type()]["schema"]
    if headers.get_content_type() == "application/json":
        jsonschema.validate(json.loads(reply), schema)


def test_a_problem_is_as_described(ask):
    problem = json.loads(ask("edge", "POST", "/invoke/missing")[2])
    jsonschema.validate(problem, DESCRIPTION["components"]["schemas"]["Problem"])
