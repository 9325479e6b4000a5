"""The description as a Compose file, for one host, and as a stack file, for a Swarm."""

import os
from collections.abc import Sequence
from pathlib import Path

from deploy.operate.containers.spec import DATA, PORT
from deploy.operate.export.description import Placement, Service, secret_name
from deploy.operate.export.writing import Document, literal
from deploy.operate.machine.netem import tcp_settings

STOP_GRACE_S = 10
V1_SETTINGS = {"COMPOSE_PARALLEL_LIMIT": "4096", "COMPOSE_HTTP_TIMEOUT": "600"}
"""Compose v1 hangs for good if it has fewer threads than twice the number of services."""
ENV_FILE = "# No secrets: Compose v1 hangs on many services without these.\n" + "".join(
    f"{name}={value}\n" for name, value in V1_SETTINGS.items()
)


def compose_file(services: Sequence[Service], image: str, address: str, folder: Path) -> Document:
    """`folder` is where the file will lie. Ports are published on `address`."""
    return {
        "services": {
            service.host: on_one_host(service, image, address) | _with_secrets(service)
            for service in services
        },
        "volumes": volumes(services),
        "secrets": _secrets(services, folder),
    }


def stack_file(
    services: Sequence[Service], image: str, placement: Placement, folder: Path
) -> Document:
    return {
        "version": "3.8",
        "services": {service.host: _in_swarm(service, image, placement) for service in services},
        "networks": {"default": {"driver": "overlay", "attachable": True}},
        "volumes": volumes(services),
        "secrets": _secrets(services, folder),
    }


def on_one_host(service: Service, image: str, address: str) -> Document:
    """A Compose service, but for its environment and secrets."""
    entry = _container(service, image) | {
        "pull_policy": "never",
        "security_opt": ["no-new-privileges:true"],
        # Docker then answers at once for a neighbour that is down, and asks no outside server.
        "dns_opt": ["ndots:1"],
        "dns_search": ["."],
    }
    if service.port:
        host = {"localhost": "127.0.0.1"}.get(
            address, f"[{address}]" if ":" in address else address
        )
        entry["ports"] = [f"{literal(host)}:{service.port}:{PORT}"]
    return entry


def build_with(entry: Document, build: Document) -> None:
    """Have one service build the image for all: if each did, they would race for its name."""
    del entry["pull_policy"]
    entry["build"] = build


def volumes(services: Sequence[Service]) -> Document:
    return {_volume(service): {} for service in services if service.spec.agent}


def healthcheck(service: Service) -> Document:
    """In bash, since starting Python in every container would take whole cores.

    It asks whether the agent is alive, not whether it has joined: Swarm gives a container its name
    only once it is healthy, and replaces it when it is not.
    """
    assert service.spec.agent is not None
    script = f"exec 3<>/dev/tcp/127.0.0.1/{PORT}"
    if not service.spec.agent.tls.certificate_file:
        script += r" && printf 'GET /healthz HTTP/1.0\r\n\r\n' >&3 && head -n 1 <&3 | grep -q 200"
    return {
        "test": ["CMD", "bash", "-c", script],
        "interval": "10s",
        "timeout": "5s",
        "retries": 6,
        "start_period": "5m",
    }


def _container(service: Service, image: str) -> Document:
    entry: Document = {
        "image": literal(image),
        "cap_drop": ["ALL"],
        "cap_add": service.capabilities,
        "stop_grace_period": f"{STOP_GRACE_S}s",
        "logging": {"driver": "json-file", "options": {"max-size": "10m", "max-file": "2"}},
    }
    if service.command:
        entry["command"] = [literal(word) for word in service.command]
    if service.spec.agent:
        entry["volumes"] = [f"{_volume(service)}:{DATA}"]
    if service.shaped:
        entry["sysctls"] = tcp_settings(service.spec.links.values())
    return entry


def _in_swarm(service: Service, image: str, placement: Placement) -> Document:
    # dnsrr gives a neighbour's own address, which is what tc has to match.
    deploy: Document = {"endpoint_mode": "dnsrr", "restart_policy": {"condition": "any"}}
    if label := service.labels.get(placement):
        deploy["placement"] = {"constraints": ["node.labels.{}=={}".format(*label)]}
    entry: Document = _container(service, image) | _with_secrets(service) | {"deploy": deploy}
    entry["secrets"] = [{**secret, "mode": 0o400} for secret in entry["secrets"]]
    if service.spec.agent:
        entry["healthcheck"] = healthcheck(service)
    if service.port:
        entry["ports"] = [{"target": PORT, "published": service.port, "mode": "host"}]
    return entry


def _with_secrets(service: Service) -> Document:
    return {
        "environment": service.environment(),
        "secrets": [
            {"source": secret_name(name, path), "target": name}
            for name, path in service.files.items()
        ],
    }


def _secrets(services: Sequence[Service], folder: Path) -> Document:
    return {
        secret_name(name, path): {"file": _relative(path, folder)}
        for service in services
        for name, path in service.files.items()
    }


def _relative(path: Path, folder: Path) -> str:
    return literal(f"./{os.path.relpath(path.resolve(), folder.resolve())}")


def _volume(service: Service) -> str:
    return f"data-{service.host}"
