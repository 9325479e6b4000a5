"""The nodes and edges of GML.

networkx's reader refuses the repeated labels and edges of real files, and reads `5e-05` as 5.
"""

import re
from html import unescape
from typing import NamedTuple

from deploy.experiment.inputs.graph import Edge, Graph, Vertex
from leafward.errors import InputError
from leafward.scenario.text import tidy

_START = re.compile(r'(?i)(?:\s|#.*\n|\w+[ \t]+(?:"[^"]*"|[\d.]+\s))*+graph\s*\[')
_TOKEN = re.compile(r'#.*|"[^"]*"?|[\[\]]|[^\s\[\]"]+|\n')
_ENTITY = re.compile(r"&#?\w+;")


class _List(NamedTuple):
    line: int
    values: dict[str, str]
    lists: list[tuple[str, "_List"]]

    def all(self, name: str) -> list["_List"]:
        return [inner for key, inner in self.lists if key.lower() == name]

    def take(self, name: str) -> str:
        return self.values.pop(next((key for key in self.values if key.lower() == name), ""), "")


def is_gml(text: str) -> bool:
    return bool(_START.match(text))


def parse_gml(source: str, text: str) -> Graph:
    graphs = _parse(source, text).all("graph")
    if len(graphs) > 1:
        raise InputError(f"{source}, line {graphs[1].line}: a second graph starts. Keep only one.")
    if not graphs or not (nodes := graphs[0].all("node")):
        raise InputError(f"{source}: this GML has no nodes. Check the export.")
    is_directed = graphs[0].take("directed") == "1"
    return Graph(
        source,
        [Vertex(node.line, node.take("id"), node.values) for node in nodes],
        [
            Edge(edge.line, (edge.take("source"), edge.take("target")), edge.values, is_directed)
            for edge in graphs[0].all("edge")
        ],
        graphs[0].values,
    )


def _parse(source: str, text: str) -> _List:
    open_lists, key, line = [_List(1, {}, [])], None, 1

    def refusal(problem: str) -> InputError:
        return InputError(f"{source}, line {line}: this is not valid GML: {problem}.")

    for token in _TOKEN.findall(text):
        if token == "\n" or token.startswith("#"):
            pass
        elif key is None and token == "]" and len(open_lists) > 1:
            open_lists.pop()
        elif key is None:
            if not re.fullmatch(r"[^\W\d][\w.:/()-]*", token):
                raise refusal(f"{token[:40]!r} stands where a key belongs. Is a quote missing?")
            key = token
        elif token == "[":
            open_lists[-1].lists.append((key, inner := _List(line, {}, [])))
            open_lists.append(inner)
            key = None
        elif token == "]" or token.count('"') == 1:
            raise refusal(f"{key!r} has no value, or its quote is left open")
        else:
            value = _ENTITY.sub(lambda entity: unescape(entity[0]), token.strip('"'))
            open_lists[-1].values.setdefault(key, tidy(value))
            key = None
        line += token.count("\n")
    if key or len(open_lists) > 1:
        line = open_lists[-1].line
        raise refusal("the list that starts here is not closed. Check that the file is whole")
    return open_lists[0]
