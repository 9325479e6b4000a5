"""Why a call failed, in the terms of an RFC 9457 problem document."""

from typing import Literal

from msgspec import Struct

STATUSES = {
    "bad-request": 400,
    "idempotency-refused": 400,
    "unauthorized": 401,
    "forbidden": 403,
    "not-found": 404,
    "write-lost": 410,
    "too-large": 413,
    "idempotency-mismatch": 422,
    "overloaded": 429,
    "sends-full": 429,
    "handler-failed": 500,
    "unreachable": 503,
    "not-ready": 503,
    "not-caught-up": 503,
    "no-leader": 503,
    "outbox-full": 503,
    "disk-failed": 503,
    "deadline-passed": 504,
}
"""Each stable kind of problem. One more, `rejected`, has the status that the handler chose."""


class Problem(Struct, frozen=True, array_like=True):
    status: int
    kind: str
    detail: str
    outcome: Literal["not-applied", "unknown"] = "not-applied"

    def document(self) -> dict[str, str | int]:
        return {
            "type": f"urn:leafward:{self.kind}",
            "title": self.kind.replace("-", " ").capitalize(),
            "status": self.status,
            "detail": self.detail,
            "outcome": self.outcome,
        }


def problem(kind: str, detail: str, *, unknown: bool = False) -> Problem:
    """`unknown` says that the call may have taken effect all the same."""
    return Problem(STATUSES[kind], kind, detail, "unknown" if unknown else "not-applied")
