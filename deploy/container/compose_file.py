"""The checkout's docker-compose.yml. `python -m deploy.container.compose_file` prints it."""

from pathlib import Path

from deploy.container.tasks import CHECKOUT_FILE, RESULTS, STATE
from deploy.experiment.inputs.generate import built_in
from deploy.operate.containers.spec import PORT
from deploy.operate.export import compose
from deploy.operate.export.description import Service, describe
from deploy.operate.export.writing import MERGE, Document, to_yaml
from deploy.operate.record import Options
from deploy.operate.state.folder import StateFolder
from leafward.model import CONTROLLER
from leafward.tree import Tree

HEADER = """\
# The built-in tree: a cloud, 10 fogs and 100 edges. `make docker-compose.yml` writes this file.
#
#   docker compose up -d                          the cloud is on 127.0.0.1:8700, the rest follow
#   docker compose --profile load up load         a minute of calls, reported in results/compose
#   docker compose --profile controller up -d     a planner takes over placement
#   docker compose --profile load --profile controller down
#
# With `down -v` the data and the tokens go too. docs/emulation.md lists the variables.
"""
_IMAGE = "leafward:built-in"
_BUILD = {
    "context": ".",
    "dockerfile": "deploy/container/Dockerfile",
    "args": {
        "BASE_IMAGE": "${LEAFWARD_BASE_IMAGE:-python:3.11-slim}",
        "WHEELS": "${LEAFWARD_WHEELS:-deploy/container/no-wheels}",
    },
}
_AFTER_SETUP = {"setup": {"condition": "service_completed_successfully"}}
_OWN = ("ports", "volumes", "environment")
_POLICY = {"LEAFWARD_POLICY": "${LEAFWARD_POLICY:-}"}


def text() -> str:
    scenario = built_in()
    tree = Tree(scenario.nodes)
    ports = {name: PORT + index for index, name in enumerate(tree.nodes)}
    agents = describe(scenario, Options(), StateFolder(Path(STATE)), ports)
    entries = {agent.host: _agent(agent) for agent in agents}
    shared = {key: value for key, value in entries[tree.root].items() if key not in _OWN}
    services = {"setup": _setup()}
    for host, entry in entries.items():
        services[host] = {MERGE: shared, **{key: entry[key] for key in _OWN}}
    # The root reads the policy as it starts, so Compose has to see a change in it.
    services[agents[0].host]["environment"] |= _POLICY
    services["load"] = _load([agent.host for agent in agents])
    services[CONTROLLER] = _controller(agents[0].host)
    volumes = {"state": {}, **compose.volumes(agents)}
    return HEADER + to_yaml({"x-agent": shared, "services": services, "volumes": volumes})


def _agent(service: Service) -> Document:
    entry = compose.on_one_host(service, _IMAGE, "127.0.0.1")
    # Only root can open this volume. The entry point copies out the agent's own secrets.
    entry["volumes"].append(f"state:{STATE}:ro")
    return entry | {"depends_on": _AFTER_SETUP, "environment": service.environment(mounted=False)}


def _task(name: str, **entry: object) -> Document:
    return {
        "image": _IMAGE,
        "pull_policy": "never",
        "entrypoint": ["python", "-m", "deploy.container.tasks", name],
        "volumes": [f"state:{STATE}"],
        **entry,
    }


def _setup() -> Document:
    entry = _task("setup", cap_add=["NET_ADMIN"], network_mode="none", environment={**_POLICY})
    compose.build_with(entry, _BUILD)
    return entry


def _load(hosts: list[str]) -> Document:
    flags = ["--duration", "${LEAFWARD_DURATION:-60}"]
    entry = _task("load", profiles=["load"], command=flags, depends_on=hosts)
    entry["volumes"] += [f"./results:{RESULTS}", f"./docker-compose.yml:{CHECKOUT_FILE}:ro"]
    return entry


def _controller(root: str) -> Document:
    return _task(CONTROLLER, profiles=[CONTROLLER], environment={**_POLICY}, depends_on=[root])


if __name__ == "__main__":
    print(text(), end="")
