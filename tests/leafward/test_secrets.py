import hashlib
import io
import json
from base64 import b64encode
from urllib.parse import urlencode

import msgspec
import pytest

from deploy.experiment.inputs.schedule import plan_calls
from deploy.experiment.sim.run import simulate
from leafward import AccessError, InputError
from leafward.application import bundle, without_secrets
from leafward.scenario import parse, to_document
from leafward.secrets import Mask
from leafward.testing import Sandbox

TREE = {"fogs": 1, "edges_per_fog": 1}
CODE = """
from leafward import Reject

def tell(ctx, name):
    return ctx.secrets[name]

def blurt(ctx, request):
    print("paying with", ctx.secrets["PAY_KEY"])
    if ctx.secrets["PAY_KEY"] != request[::-1]:
        raise Reject(403, "the wrong key")
"""


@pytest.fixture
def scenario(tmp_path, monkeypatch):
    monkeypatch.setenv("PAY_KEY", "opensesame")
    (tmp_path / "app.py").write_text(CODE)
    document = {
        "tree": TREE,
        "secrets": ["PAY_KEY"],
        "functions": [{"name": name, "handler": f"app.py:{name}"} for name in ("tell", "blurt")],
        "clients": [{"function": "blurt", "node": "edge-1-1", "rate": 5, "payload": "emasesnepo"}],
    }
    return parse(document, folder=str(tmp_path))


@pytest.mark.parametrize("value", ["p@ss/w 'o\\rd", "a\"b'c\td", "пароль-€", " padded-key\n"])
@pytest.mark.parametrize(
    "shown",
    [
        str,
        repr,
        json.dumps,
        lambda text: repr(f'"{text}"'),
        lambda text: repr(text.encode()),
        lambda text: json.dumps(repr(KeyError(text))),
        lambda text: urlencode({"key": text.strip()}),
    ],
)
def test_a_value_is_masked_however_it_is_quoted(value, shown):
    # With all of the value gone, nothing is left to tell it from another with the same quotes.
    other = value.translate(str.maketrans("pabcdплд", "qxyzwжюя"))
    masked = Mask({"A": value})(shown(value))
    assert "***" in masked
    assert masked == Mask({"A": other})(shown(other))


def test_a_stream_masks_text_bytes_single_lines_and_earlier_values():
    key = "-----BEGIN KEY-----\nMIIBVQIBADANBgkq\nhkiG9w0BAQEFAASC\n-----END KEY-----\n"
    mask, stream = Mask({"A": "hunter2", "SHORT": "1"}), io.TextIOWrapper(io.BytesIO())
    mask.add({"A": "hunter2-and-more", "KEY": key})
    out = mask.over(stream)
    print(1, "hunter2-and-more", key.splitlines()[2], b64encode(b"hunter2").decode(), file=out)
    out.writelines(["hunter2", "\n"])
    out.flush()
    assert out.buffer.write(bytearray(b"<hunter2>")) == 9
    assert stream.buffer.getvalue() == b"1 *** *** ***==\n***\n<***>"


def test_a_digest_cannot_be_used_to_try_a_guess(scenario, monkeypatch):
    first, again = bundle(scenario), bundle(scenario)
    assert first.secrets.values == {"PAY_KEY": "opensesame"}
    assert "opensesame" not in repr(first)
    assert first.digest != again.digest
    # Nor can that of its file, which an export's manifest has, with all that is public put in.
    guess = msgspec.structs.replace(again, digest=first.digest)
    files = {hashlib.sha256(msgspec.msgpack.encode(each)).digest() for each in (first, guess)}
    assert len(files) == 2
    monkeypatch.setenv("PAY_KEY", "another")
    assert without_secrets(bundle(scenario)) == without_secrets(first)


@pytest.mark.parametrize(("value", "cause"), [("", "no value for PAY_KEY"), ("\udcff", "UTF-8")])
def test_a_variable_with_no_text_is_refused(scenario, monkeypatch, value, cause):
    monkeypatch.setenv("PAY_KEY", value)
    with pytest.raises(InputError, match=cause):
        bundle(scenario)


@pytest.mark.parametrize("given", [["KEY=hunter2"], {"KEY": "hunter2"}, [{"KEY": "hunter2"}]])
def test_a_value_in_the_scenario_is_refused_and_not_repeated(given):
    with pytest.raises(InputError, match="environment") as refusal:
        parse({"tree": TREE, "secrets": given})
    assert "hunter2" not in str(refusal.value)


def test_a_scenario_is_written_with_the_names(scenario):
    assert to_document(scenario)["secrets"] == ["PAY_KEY"]


def test_the_sandbox_takes_given_values_before_the_environments(scenario, monkeypatch):
    assert Sandbox.load(scenario).call("tell", "PAY_KEY") == "opensesame"
    assert Sandbox.load(scenario, secrets={"PAY_KEY": "test"}).call("tell", "PAY_KEY") == "test"
    assert Sandbox(secrets={"A": "b"}).call(lambda ctx, _: ctx.secrets.get("B", "c")) == "c"
    with pytest.raises(AccessError, match="no secret 'PATH'"):
        Sandbox.load(scenario).call("tell", "PATH")
    with pytest.raises(InputError, match="no secret 'PAYKEY'"):
        Sandbox.load(scenario, secrets={"PAYKEY": "test"})
    monkeypatch.delenv("PAY_KEY")
    with pytest.raises(AccessError, match="`secrets=`"):
        Sandbox.load(scenario).call("tell", "PAY_KEY")


def test_simulated_handlers_have_secrets_and_cannot_print_them(scenario, capsys):
    calls = plan_calls(scenario, duration_s=2, seed=1)
    result = simulate(scenario, calls, duration_s=2, policy="av", seed=1)
    assert {call.status for call in result.calls} == {200}
    assert set(capsys.readouterr().out.splitlines()) == {"paying with ***"}
