import json

from hypothesis import example, given, settings
from hypothesis import strategies as st

from agent.api import bodies
from agent.api.routing import ProblemError
from leafward.jsonform import to_json
from leafward.values import unpack

SCALARS = st.none() | st.booleans() | st.integers() | st.text() | st.floats(-1e300, 1e300)
DOCUMENTS = st.recursive(
    SCALARS, lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner), max_leaves=10
)


@settings(derandomize=True, deadline=None)
@given(DOCUMENTS)
@example([2**64, -(2**63) - 1, 10**400])
def test_json_crosses_a_tree_unchanged(value):
    packed = bodies.from_json(json.dumps(value).encode(), 64)
    assert unpack(packed) == value
    assert json.loads(to_json(packed)) == value


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.binary(max_size=24), st.sampled_from([bodies.from_json, bodies.from_msgpack]))
@example(b"\x81\x80\x00", bodies.from_msgpack)
@example(b"\xd4\x01\x01", bodies.from_msgpack)
@example(b"\xc7\x03\x01\x91\xc4\x00", bodies.from_msgpack)
@example(b"\xd6\xff\x00\x00\x00\x01", bodies.from_msgpack)
@example(b"\xc7\x0c\xff\x00\x00\x00\x00\x7f\xff\xff\xff\xff\xff\xff\xff", bodies.from_msgpack)
@example(b"\xef\xbb\xbf" * 3000, bodies.from_json)
@example(b"1" * 5000, bodies.from_json)
@example(b"1e999", bodies.from_json)
def test_any_body_is_refused_or_can_be_echoed(body, read):
    try:
        packed = read(body, 64)
    except ProblemError as error:
        status = error.problem.status
    else:
        json.loads(to_json(packed))
        return
    assert status in (400, 413)
