"""`cut`, `heal` and `link`: told to the agent, and left in the containers at both ends."""

from math import isfinite

import msgspec
from msgspec.structs import replace

from deploy.operate.admin.client import Admin
from deploy.operate.backends import faults
from deploy.operate.backends.compose.project import Project
from deploy.operate.containers.spec import LINK_FAULTS, LinkFaults
from deploy.operate.export.description import host_of, shape_of
from deploy.operate.machine.netem import Shape
from deploy.operate.record import Deployment
from leafward.model import Fault, Node


def inject(
    project: Project, deployment: Deployment, admin: Admin, node: Node, fault: Fault
) -> None:
    assert node.parent is not None, "faults.target refuses the root"
    lower, upper = (str(deployment.nodes[end].container) for end in (node.name, node.parent))
    if project.status(lower) in ("running", "paused"):
        faults.change_link(admin, fault)
    below = _read(project, lower)
    if fault.action == "link":
        shape = changed(below.shapes.get(host_of(node.parent), shape_of(node)), fault)
        below.shapes[host_of(node.parent)] = shape
        above = _read(project, upper)
        above.shapes[host_of(node.name)] = shape
        project.write(upper, LINK_FAULTS, msgspec.json.encode(above))
    else:
        below.cut = fault.action == "cut"
    project.write(lower, LINK_FAULTS, msgspec.json.encode(below))


def changed(shape: Shape, fault: Fault) -> Shape:
    """A figure that the fault leaves out stays as it is."""
    given = {name: getattr(fault, name) for name in Shape.__struct_fields__}
    figures = {name: figure for name, figure in given.items() if figure is not None}
    return replace(shape, **{name: x if isfinite(x) else None for name, x in figures.items()})


def _read(project: Project, container: str) -> LinkFaults:
    project.follow_move(container)
    return msgspec.json.decode(project.read(container, LINK_FAULTS) or b"{}", type=LinkFaults)
