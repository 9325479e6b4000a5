"""The decisions that both clients share, with no I/O."""

import json
import pickle
import subprocess
import sys

import pytest

from agent.core import bookmark
from agent.core.bookmark import GENERATION, Bookmark, generation_of
from leafward import CallError, Client, InputError
from leafward.client.attempts import Attempts
from leafward.client.memory import Memory
from leafward.client.reply import Response, unanswered, unsent
from leafward.client.session import Session
from leafward.problems import Problem, problem
from leafward.values import pack

A, B = "http://127.0.0.1:1", "http://127.0.0.1:2"


def session(urls=A, retries=3):
    return Session(urls, None, None, 1.0, retries)


def attempts(session, key=None, partition=None):
    return Attempts(session, "f", None, partition, False, key, None)


def refusal(problem, **headers):
    return Response(problem.status, headers, json.dumps(problem.document()).encode())


def success(marks, at_root=False):
    text = bookmark.encode(Bookmark(marks, at_root))
    headers = {"leafward-node": "n", "leafward-hops": "0", "leafward-bookmark": text}
    return Response(200, headers, pack(None))


def begin(session, partition=None):
    """Sends a call, and returns what ends it."""
    call = attempts(session, partition=partition)
    attempt = call.next()
    return lambda response: call.settle(attempt, response)


def carried(session, partition=None):
    text = attempts(session, partition=partition).next().headers.get("Leafward-Bookmark")
    return text and bookmark.decode(text)


@pytest.mark.parametrize(
    ("result", "without_key", "with_key"),
    [
        (unsent(A, ConnectionRefusedError()), True, True),
        (unanswered(A, TimeoutError()), False, True),
        (refusal(problem("overloaded", "")), True, True),
        (refusal(problem("unreachable", "")), True, True),
        (refusal(problem("unreachable", "", unknown=True)), False, True),
        (refusal(problem("deadline-passed", "", unknown=True)), False, True),
        (refusal(problem("handler-failed", "")), False, False),
        (refusal(problem("idempotency-refused", "")), False, False),
        (refusal(problem("write-lost", "")), False, False),
        (refusal(Problem(503, "rejected", "")), False, False),
        (Response(502, {}, b"<h1>Bad gateway</h1>"), False, True),
        (Response(200, {}, b"<h1>Welcome</h1>"), False, False),
    ],
)
def test_a_call_is_retried_only_where_that_is_safe_and_may_help(result, without_key, with_key):
    for key, retried in ((None, without_key), ("key", with_key)):
        call = attempts(session(), key)
        if retried:
            assert call.settle(call.next(), result) is None
        else:
            with pytest.raises(CallError):
                call.settle(call.next(), result)


def test_doubt_outlasts_a_later_clean_failure():
    call = attempts(session(retries=1), "key")
    call.settle(call.next(), unanswered(A, TimeoutError()))
    with pytest.raises(CallError) as raised:
        call.settle(call.next(), unsent(A, ConnectionRefusedError()))
    error = pickle.loads(pickle.dumps(raised.value))
    assert (error.kind, error.outcome) == ("no-connection", "unknown")


def test_another_node_is_tried_at_once_and_the_same_one_after_a_pause():
    shared = session([A, B])
    call, made = attempts(shared), []
    for _ in range(3):
        made.append(call.next())
        call.settle(made[-1], refusal(problem("overloaded", ""), **{"retry-after": "1"}))
    assert [(each.url, each.pause_s > 1) for each in made] == [(A, False), (B, False), (A, True)]
    assert attempts(shared).next().url == B


def test_the_bookmark_covers_calls_that_ran_side_by_side():
    shared = session()
    first, second, third = begin(shared), begin(shared), begin(shared)
    third(success({"seats": {0: 9}}))
    second(success({"likes": {7: 1}}))
    first(success({"seats": {0: 8}, "likes": {5: 2}}))
    assert carried(shared) == Bookmark({"seats": {0: 9}, "likes": {7: 1, 5: 2}})


def test_a_lost_write_is_dropped_and_no_late_reply_brings_it_back():
    shared = session()
    begin(shared)(success({"seats": {0: 9}}))
    failing, late = begin(shared), begin(shared)
    with pytest.raises(CallError, match="410 write-lost"):
        failing(refusal(problem("write-lost", "")))
    late(success({"seats": {0: 9}, "likes": {5: 1}}))
    assert carried(shared) == Bookmark({"likes": {5: 1}})


def test_marks_that_do_not_fit_are_sent_once_the_rest_have_been_traded():
    shared, names = session(), [f"collection-{number:03}" for number in range(200)]
    for end, name in [(begin(shared), name) for name in names]:
        end(success({name: {2**47: 1}}))
    first = carried(shared)
    assert names[-1] in first.marks
    begin(shared)(success({}, at_root=True))
    second = carried(shared)
    assert second.at_root
    assert sorted([*first.marks, *second.marks]) == names


def test_a_call_carries_the_marks_of_whole_collections_and_of_its_own_partition():
    client, other = Client(A), Client(A)
    for number in range(300):
        begin(client._session, f"u/{number}")(
            success({f"carts/u/{number}": {0: number}, "stock": {0: number}})
        )
    begin(client._session, "u/7")(success({"carts/u/7": {0: 7}, "orders/u/7": {0: 1}}))
    begin(client._session)(success({"stock": {0: 300}}))
    other.bookmark = client.bookmark
    for shared in (client._session, other._session):
        assert carried(shared) == carried(shared, "new") == Bookmark({"stock": {0: 300}})
        assert carried(shared, "u/7").marks == {
            "stock": {0: 300},
            "carts/u/7": {0: 7},
            "orders/u/7": {0: 1},
        }


def test_past_its_bound_a_partitions_marks_go_with_every_call_until_they_are_traded():
    shared = session()
    shared.memory = Memory(most_partitions=2)
    for name in "abc":
        begin(shared, name)(success({f"carts/{name}": {0: 1}}))
    assert carried(shared) == Bookmark({"carts/a": {0: 1}})
    begin(shared, "a")(success({"carts/a": {0: 1}}))
    assert carried(shared, "a") == Bookmark({"carts/a": {0: 1}})
    begin(shared)(success({}, at_root=True))
    assert carried(shared, "a") == Bookmark({}, at_root=True)
    assert carried(shared, "b") == Bookmark({"carts/b": {0: 1}}, at_root=True)


def test_a_partitions_marks_from_before_a_recovery_do_not_pass_for_later_ones():
    shared = session()
    begin(shared, "old")(success({"carts/old": {0: 5}}))
    for name in ("new", "newer"):
        begin(shared, name)(success({f"carts/{name}": {0: 1}, GENERATION: {4: 0}}))
    assert generation_of(carried(shared, "old")) != 4
    with pytest.raises(CallError, match="write-lost"):
        begin(shared, "old")(refusal(problem("write-lost", "")))
    assert carried(shared, "old") is None
    seen = {"carts/newer": {0: 1}, GENERATION: {4: 0}}
    assert carried(shared, "newer") == Bookmark(seen)
    begin(shared, "newer")(success(seen | {"stock": {0: 1}}))
    assert generation_of(carried(shared)) == 4


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (lambda: Client([]), "needs a node's URL"),
        (lambda: Client("127.0.0.1:8700"), "not a node's URL"),
        (lambda: Client("http://127.0.0.1:port"), "not a node's URL"),
        (lambda: Client("http://me:secret@127.0.0.1"), "no password"),
        (lambda: Client(A, token="two\nlines"), "one line"),
        (lambda: Client(A, tls="ca.pem"), "no URL starts with https"),
        (lambda: Client("https://127.0.0.1:1", tls="missing.pem"), "missing.pem"),
        (lambda: Client(A, timeout_s=0), "timeout_s"),
        (lambda: attempts(session(), key=""), "Idempotency-Key"),
        (lambda: attempts(session(), partition=""), "a partition's name"),
        (lambda: attempts(session(), partition=7), "a partition's name"),
        (lambda: setattr(Client(A), "bookmark", "nonsense"), "not a bookmark"),
    ],
)
def test_a_mistake_is_named_before_anything_is_sent(mistake, words):
    with pytest.raises(InputError, match=words):
        mistake()


def test_the_package_imports_no_http_library_until_a_client_is_wanted():
    script = (
        "import sys, leafward; assert not {'aiohttp', 'http.client'} & sys.modules.keys();"
        "leafward.Client; assert 'aiohttp' not in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
