"""`ctx.send` as a handler sees it, and sent calls in the sandbox."""

from datetime import timedelta

import pytest

from leafward import AccessError, Reject
from leafward.errors import InputError
from leafward.scenario import parse
from leafward.testing import Sandbox, SentCall

CODE = """
from leafward import Reject

async def post(ctx, calls):
    for function, request, options in calls:
        ctx.send(function, request, **options)

async def note(ctx, word):
    if word == "no":
        raise Reject(409, "no")
    ctx["log"]["words"] = [*ctx["log"].get("words", []), word or "tick"]
    ctx["ids"].increment(ctx.call_id, len(word or "-") / ctx["log"].get("divisor", 1))

async def loop(ctx, delay_s):
    ctx.send("loop", delay_s, delay_s=delay_s)
"""
DOCUMENT = {
    "nodes": [{"name": "cloud"}],
    "collections": [{"name": "log"}, {"name": "ids"}, {"name": "carts", "partitioned": True}],
    "functions": [
        {"name": "post", "handler": "app.py:post", "sends": True},
        {"name": "note", "handler": "app.py:note", "writes": ["log", "ids"], "every_s": 10},
        {"name": "loop", "handler": "app.py:loop", "sends": True},
        {"name": "cart", "writes": ["carts"]},
    ],
}


@pytest.fixture
def box(tmp_path):
    (tmp_path / "app.py").write_text(CODE)
    return Sandbox.load(parse(DOCUMENT, folder=tmp_path))


def notes(**delays):
    return [("note", word, {"delay_s": delay_s}) for word, delay_s in delays.items()]


def test_calls_run_in_the_order_in_which_they_fall_due(box):
    box.call("post", notes(late=15, past=-3, no=1, soon=5))
    assert box.sent[:2] == [SentCall("note", "past"), SentCall("note", "no", due_s=1)]
    box.advance()
    assert box["log"]["words"] == ["past"]
    box.advance(20)
    assert box["log"]["words"] == ["past", "soon", "tick", "late", "tick"]
    assert [(call.request, why.status) for call, why in box.undelivered] == [("no", 409)]
    assert (box.sent, len(box["ids"])) == ([], 5)


async def test_a_call_that_raises_stays_waiting(box):
    box["log"] = {"divisor": 0}
    await box.call_async("post", notes(once=0))
    with pytest.raises(ZeroDivisionError):
        await box.advance_async()
    box["log"] = {}
    await box.advance_async()
    assert box["log"]["words"] == ["once"]


def test_a_loop_is_an_error_only_if_no_time_passes(box, monkeypatch):
    monkeypatch.setattr("leafward.mailbox.MOST_AT_ONCE", 5)
    box.call("loop", 0.5)
    box.advance(5)
    assert box.sent == [SentCall("loop", 0.5, due_s=5.5)]
    box.call("loop", 0)
    with pytest.raises(InputError, match="without end"):
        box.advance()


@pytest.mark.parametrize(
    ("function", "options", "error", "words"),
    [
        ("nobody", {}, AccessError, "not a function"),
        ("cart", {}, AccessError, "give `partition`"),
        ("note", {"partition": "a"}, AccessError, "give no `partition`"),
        ("cart", {"partition": ""}, ValueError, "a partition's name"),
        ("note", {"delay_s": "5"}, TypeError, "a number of seconds"),
        ("note", {"delay_s": float("nan")}, ValueError, "at most"),
        ("note", {"delay_s": float("inf")}, ValueError, "at most"),
        (7, {}, TypeError, "a function's name"),
    ],
)
def test_a_bad_send_fails_the_whole_call(box, function, options, error, words):
    with pytest.raises(error, match=words):
        box.call("post", [*notes(good=0), (function, None, options)])
    assert box.sent == []


def test_a_delay_may_be_a_timedelta():
    box = Sandbox()
    box.call(lambda ctx, _: ctx.send("next", delay_s=timedelta(minutes=1.5)))
    assert box.sent == [SentCall("next", None, due_s=90)]


def test_a_request_is_sent_as_it_was_and_only_by_a_writer_that_commits():
    box, kept = Sandbox({"log": {}}), []

    def handler(ctx, fails):
        kept.append(ctx)
        ctx.send("next", request := [1])
        request.append(2)
        if fails:
            raise Reject(409)

    box.call(handler, False)
    with pytest.raises(Reject):
        box.call(handler, True)
    with pytest.raises(AccessError, match="sends: true"):
        box.call(handler, False, reads="log")
    with pytest.raises(AccessError, match=r"ctx\.send"):
        kept[0].send("next")
    assert box.sent == [SentCall("next", [1])]


def test_every_s_needs_a_function_with_no_partition():
    functions = [{"name": "cart", "writes": ["carts"], "every_s": 5}]
    with pytest.raises(InputError, match="every_s name no partition"):
        parse(DOCUMENT | {"functions": functions})
