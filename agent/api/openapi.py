"""GET /openapi.json: the HTTP API in OpenAPI 3.1. Paths and tokens come from the route table."""

import re
from collections.abc import Iterable
from typing import Any

from aiohttp.web import BaseRequest, StreamResponse

from agent import backupfile
from agent.api.admin import TOPICS
from agent.api.routing import Route, json_response
from agent.core import bookmark
from leafward import partitions
from leafward.problems import STATUSES
from leafward.web import JSON, MSGPACK, RESPONSE_HEADER

Json = dict[str, Any]

_ANY: Json = {}
_TEXT: Json = {"type": "string"}
_NULL: Json = {"type": "null"}
_MAP: Json = {"type": "object"}
_NUMBER: Json = {"type": "number", "minimum": 0}
_COUNT: Json = {"type": "integer", "minimum": 0}
_IN_PATH = {
    "topic": _TEXT | {"enum": list(TOPICS)},
    "partition": _TEXT | {"minLength": 1, "maxLength": partitions.LONGEST},
}
_SECURITY: dict[str, list[Json]] = {
    "anyone": [],
    "client": [{}, {"client": []}, {"admin": []}],
    "admin": [{"admin": []}],
}


def _record(**members: Json) -> Json:
    return {"type": "object", "properties": members, "required": list(members)}


def _options(**members: Json) -> Json:
    return {"type": "object", "properties": members, "additionalProperties": False}


def _or_null(schema: Json) -> Json:
    return {"anyOf": [schema, _NULL]}


def _content(schema: Json, *media_types: str) -> Json:
    return {media_type: {"schema": schema} for media_type in media_types or (JSON,)}


def _header(description: str, schema: Json = _TEXT) -> Json:
    return {"description": description, "schema": schema}


def _query(name: str, description: str) -> Json:
    return {"name": name, "in": "query", "description": description, "schema": _TEXT}


def _operation(
    name: str, summary: str, reply: Json | None = None, body: Json | None = None, **more: Any
) -> Json:
    success = {"description": "Done.", "content": reply or _content(_NULL)}
    responses = {"200": success, "default": {"$ref": "#/components/responses/Problem"}}
    request = {"requestBody": {"content": body}} if body else {}
    return {"operationId": name, "summary": summary, "responses": responses, **request, **more}


_REQUEST_HEADERS = {
    "Leafward-Bookmark": _header(
        "From an earlier reply. The call sees all that that one saw or wrote, at any node.",
        _TEXT | {"maxLength": bookmark.MAX_LENGTH},
    ),
    "Leafward-Consistency": _header(
        "Makes a strong read linearizable.", _TEXT | {"enum": ["latest"]}
    ),
    "Idempotency-Key": _header(
        "A strong write repeated under it applies once, and gets its first reply. A reader "
        "ignores it, and a writer with no strong collection refuses it.",
        _TEXT | {"minLength": 1, "maxLength": 255},
    ),
    "Content-Encoding": _header("The node inflates a `gzip` body."),
    "traceparent": _header("W3C Trace Context: each node on the call's way logs its trace id."),
}
_REPLY_HEADERS = {
    "Leafward-Node": _header("Where the call ran, or failed. It is percent-encoded."),
    "Leafward-Hops": _header("The links that the call crossed to get there.", _COUNT),
    "Leafward-Bookmark": _header("Opaque. It covers the request's."),
    "Server-Timing": _header("In ms: any `queue` for a core, `run` in the handler, `total` here."),
}
_KINDS = (*STATUSES, "method-not-allowed", "not-acceptable", "wire-version", "rejected")
_PROBLEM = _record(
    type=_TEXT | {"examples": [f"urn:leafward:{kind}" for kind in _KINDS]},
    title=_TEXT,
    status={"type": "integer", "minimum": 400, "maximum": 599},
    detail=_TEXT | {"description": "For people. Programs go by `type`."},
    outcome={
        "enum": ["not-applied", "unknown"],
        "description": "After `unknown`, retry a write only under the same Idempotency-Key.",
    },
)
_HEALTH = _content(_record(node=_TEXT, status=_TEXT))
_PACKED = _content(_ANY, MSGPACK)
_BACKUP = _content(_ANY, backupfile.MEDIA_TYPE)
_POSITION = _record(era=_COUNT, seq=_COUNT)
_TAKEN = {"anyOf": [_POSITION, _record(partitions=_COUNT)]}
_PAGE = _options(delete={"type": "array", "items": _TEXT}, assign=_MAP)
_VALUE = _content(_ANY, JSON, MSGPACK)
_ANY_BYTES = _content(_ANY, "*/*")

_INVOKE = _operation(
    "invoke",
    "Run a call from this node",
    body=_VALUE | _ANY_BYTES,
    description="The body is the handler's `request`: an empty one is null. Under `http: true` it "
    "may be of any type, and the handler also gets the query and the headers.",
    parameters=[{"name": name, "in": "header", **of} for name, of in _REQUEST_HEADERS.items()],
)
_INVOKE["responses"]["200"] = {
    "description": "What the handler returned. In JSON a set is an array, and bytes are base64.",
    "headers": _REPLY_HEADERS,
    "content": _VALUE | _ANY_BYTES,
}
_INVOKE["responses"] |= {
    statuses: {
        "description": "A `Response` from a function with `http: true`.",
        "headers": {RESPONSE_HEADER: _header("The handler chose it, and its changes apply.")},
        "content": _ANY_BYTES,
    }
    for statuses in ("2XX", "3XX")
}
_READ = {key: value for key, value in _INVOKE.items() if key != "requestBody"} | {
    "summary": "Run a function with `http: true` that only reads",
    "description": "The handler gets the query and the headers. Any other function gives 405.",
}

OPERATIONS = {
    "POST /invoke/{function}": _INVOKE,
    "POST /invoke/{function}/{partition}": _INVOKE
    | {"operationId": "invokePartition", "summary": "Run a call on one partition"},
    "GET /invoke/{function}": _READ | {"operationId": "read"},
    "GET /invoke/{function}/{partition}": _READ | {"operationId": "readPartition"},
    "HEAD /invoke/{function}": _READ | {"operationId": "readHead"},
    "HEAD /invoke/{function}/{partition}": _READ | {"operationId": "readPartitionHead"},
    "GET /healthz": _operation("alive", "Whether the agent runs", _HEALTH),
    "GET /readyz": _operation("ready", "Whether the node has joined and loaded the code", _HEALTH),
    "GET /metrics": _operation("metrics", "Prometheus metrics", _content(_TEXT, "text/plain")),
    "GET /openapi.json": _operation("describe", "This description", _content(_MAP)),
    "GET /live": _operation("livePage", "The live page", _content(_TEXT, "text/html")),
    "GET /admin/state": _operation(
        "state", "This node's replicas, links, counters and decisions", _content(_MAP)
    ),
    "GET /admin/survey/{topic}": _operation(
        "survey",
        "A report from each node in reach of this one's subtree",
        _content(_MAP | {"additionalProperties": _MAP}),
        parameters=[_query("partition", "Show this one as a collection, beside the sums.")],
    ),
    "GET /admin/collections/{name}": _operation(
        "contents", "This node's replica, as a map from key to packed value", _PACKED
    ),
    "POST /admin/collections/{name}": _operation(
        "restore",
        "Apply a page of a dump, as one call",
        body=_content(_PAGE, MSGPACK),
    ),
    "GET /admin/partitions/{name}": _operation(
        "partitions",
        "At the root: some stored partitions, in the order of their names, with packed values",
        _content(_record(partitions=_MAP, after=_or_null(_TEXT), initial=_MAP), MSGPACK),
        parameters=[
            _query("after", "The previous reply's `after`, which is null at the end."),
            _query("partition", "Only this one."),
        ],
    ),
    "POST /admin/partitions/{name}": _operation(
        "restorePartitions",
        "At the root: apply a page of a dump to each of some partitions, as a call each",
        body=_content(_MAP | {"additionalProperties": _PAGE}, MSGPACK),
    ),
    "GET /admin/set-aside/{name}": _operation(
        "setAside",
        "At the root: the writes that a failover or a recovery left out",
        _content({"type": "array", "items": _record(id=_TEXT)}),
    ),
    "POST /admin/set-aside/{name}": _operation(
        "clearSetAside",
        "At the root: delete the set-aside writes with these ids, and say how many there were",
        _content(_COUNT),
        _content(_record(clear={"type": "array", "items": _TEXT})),
    ),
    "GET /admin/undelivered": _operation(
        "undelivered",
        "At the root: a page of the sent calls that were given up, which is empty at the end",
        _content({"type": "array", "items": _record(id=_TEXT, function=_TEXT, cause=_MAP)}),
        parameters=[_query("after", "The last id of the previous page.")],
    ),
    "POST /admin/undelivered": _operation(
        "settleUndelivered",
        "At the root: retry or delete undelivered calls, and say how many there were",
        _content(_COUNT),
        _content(
            _options(action={"enum": ["retry", "clear"]}, ids={"type": "array", "items": _TEXT})
            | {"required": ["action"]}
        ),
    ),
    "GET /admin/backup": _operation(
        "backup", "At the root: all of its store at one instant, as a stream", _BACKUP
    ),
    "POST /admin/recover": _operation(
        "recover",
        "At the root: start a new generation, from the backup in the body or from the disk",
        _content(_record(generation=_COUNT)),
        _BACKUP,
        parameters=[
            {
                "name": "from",
                "in": "query",
                "required": True,
                "schema": {"enum": ["backup", "disk"]},
            }
        ],
    ),
    "POST /admin/application": _operation(
        "deploy",
        "At the root: deploy an application, as `leafward deploy` packs it",
        _content(_ANY),
        _PACKED,
        parameters=[{"name": "drop_data", "in": "query", "schema": _COUNT | {"enum": [0, 1]}}],
    ),
    "POST /admin/failover/{name}": _operation(
        "failover",
        "At the root: take the lead of a strong collection",
        _content(_TAKEN),
        parameters=[_query("partition", "Left out, each whose leader is out of reach.")],
    ),
    "POST /admin/failover-node/{node}": _operation(
        "failoverNode",
        "At the root: take every lead that is out of reach at or below a node",
        _content(
            _record(
                taken=_MAP | {"additionalProperties": _TAKEN},
                left=_MAP | {"additionalProperties": _TEXT},
            )
        ),
    ),
    "POST /admin/plan": _operation("plan", "At the root: take a controller's plan", body=_PACKED),
    "POST /admin/drain": _operation(
        "drain", "At a leaf: hand off its leads and unsent writes, and exit"
    ),
    "POST /admin/forget/{child}": _operation("forget", "Stop waiting for a child that is gone"),
    "POST /admin/link": _operation(
        "changeLink",
        "Cut, heal or reshape the link to the parent. A null bandwidth is unlimited",
        body=_content(
            _options(
                cut={"type": "boolean"},
                latency_ms=_NUMBER,
                bandwidth_mbps=_or_null({"type": "number", "exclusiveMinimum": 0}),
            )
        ),
    ),
    "POST /admin/probe": _operation(
        "probe",
        "Time the link to the parent. `bulk_ms` is one way",
        _content(_record(rtt_ms={"type": "array", "items": _NUMBER}, bulk_ms=_or_null(_NUMBER))),
        _content(
            _options(
                samples=_COUNT | {"minimum": 1, "maximum": 1000, "default": 5},
                bulk_mb=_NUMBER | {"maximum": 200},
            )
        ),
    ),
    "POST /admin/tokens/{child}": _operation(
        "linkToken", "The token with which that child can join", _content(_record(token=_TEXT))
    ),
}
"""Routes that only Leafward's own parts use, such as a link's, are left out."""


def describe(routes: Iterable[Route[Any]]) -> Json:
    paths: Json = {}
    for route, method in ((each, verb) for each in routes for verb in each.method.split(", ")):
        if operation := OPERATIONS.get(f"{method} {route.path}"):
            path = paths.setdefault(route.path, {"parameters": _path_parameters(route.path)})
            tag = "operators" if route.access == "admin" else "clients"
            access = {"tags": [tag], "security": _SECURITY[route.access]}
            path[method.lower()] = operation | access
    bearer = {"type": "http", "scheme": "bearer"}
    problem = _content({"$ref": "#/components/schemas/Problem"}, "application/problem+json")
    failure = {
        "description": f"An RFC 9457 problem, or with {RESPONSE_HEADER} a handler's own response.",
        "content": problem | _ANY_BYTES,
    }
    return {
        "openapi": "3.1.0",
        "info": {"title": "Leafward", "version": "1", "summary": "What each node of a tree serves"},
        "paths": paths,
        "components": {
            "schemas": {"Problem": _PROBLEM},
            "responses": {"Problem": failure},
            "securitySchemes": {
                "client": bearer | {"description": "Needed only if the tree has one."},
                "admin": bearer | {"description": "`leafward token --admin` prints it."},
            },
        },
    }


def _path_parameters(path: str) -> list[Json]:
    return [
        {"name": name, "in": "path", "required": True, "schema": _IN_PATH.get(name, _TEXT)}
        for name in re.findall(r"{(\w+)}", path)
    ]


async def serve(routes: list[Route[Any]], request: BaseRequest, _: str) -> StreamResponse:
    return json_response(describe(routes))


ROUTES = [Route("GET", "/openapi.json", "anyone", serve)]
