"""Trees that are deep, where a cost for each pair of a node and its ancestor shows."""

import pytest

from agent.core.effects import Send
from agent.core.messages import Note
from leafward.errors import InputError
from leafward.model import Collection, Function, Node

READER = (Collection("page", size_mb=0.1),), (Function("read", reads=("page",)),)


def chain(depth):
    return (Node("n0"), *(Node(f"n{n}", f"n{n - 1}", 1, 1000) for n in range(1, depth + 1)))


def test_a_first_call_costs_adaptive_a_few_notes_for_each_link(make_tree):
    tree, sent = make_tree("adaptive", chain(24), extra=READER), []
    tree.cluster.run_for(0.5)
    tree.cluster.on_effect = lambda _, effect: isinstance(effect, Send) and sent.append(effect)
    tree.call("read", at="n24")
    tree.cluster.run_for(0.5)
    assert 24 <= sum(isinstance(send.message, Note) for send in sent) <= 5 * 24


def test_a_chain_that_would_take_hours_is_refused_at_once(make_tree):
    with pytest.raises(InputError, match=r"n2000 is 2,000 links below the root.* at most 500"):
        make_tree(nodes=chain(2000))
