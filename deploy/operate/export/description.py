"""A tree as containers, in no orchestrator's terms."""

import hashlib
from collections.abc import Mapping
from math import isfinite
from pathlib import Path
from typing import Literal

from msgspec import Struct, field
from msgspec.structs import asdict, replace

from agent.config import Tls, is_loopback
from deploy.operate.containers.spec import DATA, MOUNTED, PORT, PRIVATE, VARIABLE, Spec
from deploy.operate.machine.netem import Shape
from deploy.operate.record import Options
from deploy.operate.state import prepare
from deploy.operate.state.folder import StateFolder, slug
from leafward.model import CONTROLLER, Node, Scenario
from leafward.tree import Tree

Placement = Literal["node", "tier", "none"]

SECRETS = "secrets.json"
APPLICATION = "application.msgpack"
NO_NETEM = (
    "tc netem is not available in these containers, so the agents shape their own links "
    "(shaping: userspace)"
)
_AUTHORITY = "authority_file"
_PLANNER = "planner.py"
_TAKEN = {CONTROLLER, "load", "setup", "localhost", "kubernetes"}


class Service(Struct, frozen=True, kw_only=True):
    """One container: an agent, or the controller."""

    host: str
    """Its name to the orchestrator and in the DNS."""
    spec: Spec = Spec()
    files: dict[str, Path]
    """Its secrets: for each name in the container, the file on this machine."""
    command: tuple[str, ...] = ()
    variables: dict[str, str] = field(default_factory=dict)
    port: int | None = None
    """The host's port, if the agent's is published."""
    labels: dict[Placement, tuple[str, str]] = field(default_factory=dict)
    """For each kind of placement, the label and value that its host must have."""

    @property
    def shaped(self) -> bool:
        return self.spec.agent is not None and self.spec.agent.shaping == "netem"

    @property
    def capabilities(self) -> list[str]:
        """What the entry point needs. All of them go when it gives up root."""
        return ["CHOWN", "DAC_OVERRIDE", "SETGID", "SETUID", *["NET_ADMIN"] * self.shaped]

    def environment(self, *, mounted: bool = True) -> dict[str, str]:
        """Unless each file is `mounted` as a secret, the container has it at its own path."""
        files = {name: str(MOUNTED / name if mounted else at) for name, at in self.files.items()}
        return {VARIABLE: replace(self.spec, files=files).encode(), **self.variables}


def describe(
    scenario: Scenario, options: Options, state: StateFolder, ports: Mapping[str, int]
) -> list[Service]:
    """Parents come before their children, and the controller, if there is one, last."""
    tree = Tree(scenario.nodes)
    services = [_agent(tree, name, options, state, ports.get(name)) for name in tree.nodes]
    if prepare.planner_of(options.policy):
        root_url = inner_url(tree.root, options)
        services.append(_controller(services[0], options, root_url, scenario.folder))
    return services


def host_of(node: str) -> str:
    """A DNS label that no other node has. It starts with a letter: `007` would be an address."""
    label = slug(node)
    plain = label[0].isalpha() and label not in _TAKEN and not label.startswith("n-")
    return label if plain else f"n-{label}"


def inner_url(node: str, options: Options) -> str:
    """Where one container reaches another."""
    return f"{'https' if options.tls.certificate_file else 'http'}://{host_of(node)}:{PORT}"


def shape_of(node: Node) -> Shape:
    bandwidth = node.bandwidth_mbps if isfinite(node.bandwidth_mbps) else None
    return Shape(latency_ms=node.latency_ms, bandwidth_mbps=bandwidth)


def secret_name(name: str, path: Path) -> str:
    """It follows the content: Swarm's secrets cannot change, and a new name restarts its users."""
    kind = name.partition(".")[0].removesuffix("_file")
    return f"{kind}-{hashlib.sha256(path.read_bytes()).hexdigest()[:16]}"


def _agent(
    tree: Tree, name: str, options: Options, state: StateFolder, port: int | None
) -> Service:
    node, host = tree.nodes[name], host_of(name)
    tls = {key: Path(path) for key, path in asdict(options.tls).items() if path}
    files = {SECRETS: state.secrets_file(name), **tls}
    config = replace(
        prepare.agent_config(
            node, options, data_dir=str(DATA), secrets_file=str(PRIVATE / SECRETS)
        ),
        host="0.0.0.0",
        port=PORT,
        # The container's own address is no loopback, but its port may be published only there.
        allow_anonymous=is_loopback(options.host) and not options.require_client_token,
        published_on_loopback=is_loopback(options.host),
        shaping="netem" if options.shaped else "none",
        tls=Tls(**{key: str(PRIVATE / key) for key in tls}),
    )
    links = {host_of(child): shape_of(tree.nodes[child]) for child in tree.children[name]}
    if node.parent is None:
        files[APPLICATION] = state.application_file
        config = replace(config, application_file=str(PRIVATE / APPLICATION))
    else:
        links[host_of(node.parent)] = shape_of(node)
        config = replace(config, parent_url=inner_url(node.parent, options))
    return Service(
        host=host,
        spec=Spec(agent=config, links=links if options.shaped else {}),
        files=files,
        port=port,
        labels={
            "node": (f"leafward.node.{host}", "true"),
            "tier": (f"leafward.tier.{tree.tier(name)}", "true"),
        },
    )


def _controller(root: Service, options: Options, root_url: str, folder: str | None) -> Service:
    """It has the root's admin token, and runs beside the root."""
    files = {name: root.files[name] for name in (SECRETS, _AUTHORITY) if name in root.files}
    module, _, function = str(prepare.planner_of(options.policy)).rpartition(":")
    if module and (source := _find_module(module, folder)):
        files[_PLANNER] = source
        options = replace(options, policy=f"planner:{PRIVATE / _PLANNER}:{function}")
    arguments = prepare.controller_arguments(options, root_url, str(PRIVATE / SECRETS))
    return Service(
        host=CONTROLLER,
        files=files,
        command=("leafward", *(arguments or ())),
        variables={"SSL_CERT_FILE": str(PRIVATE / _AUTHORITY)} if _AUTHORITY in files else {},
        labels=root.labels,
    )


def _find_module(module: str, folder: str | None) -> Path | None:
    """None for one that is installed: requirements.txt brings that into the image."""
    file = module if module.endswith(".py") else f"{module.replace('.', '/')}.py"
    return next(filter(Path.is_file, (Path(file), Path(folder or ".", file))), None)
