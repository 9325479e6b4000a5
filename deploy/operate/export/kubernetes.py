"""The description as Kubernetes objects: a StatefulSet of one, with its Service, for each node."""

from base64 import b64encode
from collections.abc import Sequence
from math import ceil
from typing import NamedTuple

from deploy.operate.containers.spec import DATA, MOUNTED, PORT, PRIVATE, USER_ID
from deploy.operate.export.compose import STOP_GRACE_S
from deploy.operate.export.description import Placement, Service, secret_name
from deploy.operate.export.writing import Document, literal

_UNLIMITED_GB = 10


class Image(NamedTuple):
    name: str
    content: str
    """A name that follows what the image holds, as `name` need not."""

    @property
    def pull_policy(self) -> str:
        """A host must ask again for a registry's tag, which can move. A digest cannot."""
        can_move = "/" in self.name and "@" not in self.name
        return "Always" if can_move else "IfNotPresent"


def workloads(services: Sequence[Service], image: Image, placement: Placement) -> list[Document]:
    objects = []
    for service in services:
        pod = {
            # An unchanged manifest would restart nothing, whatever was pushed under the name.
            "metadata": {
                "labels": _selector(service),
                "annotations": {"leafward/image": image.content},
            },
            "spec": _pod(service, image, placement),
        }
        if service.spec.agent:
            objects += [_address(service), _stateful_set(service, pod)]
        else:
            # Two controllers at once would undo each other's plans.
            spec = _one_pod(service, pod) | {"strategy": {"type": "Recreate"}}
            objects.append(_object("apps/v1", "Deployment", service.host, spec=spec))
    return objects


def secrets(services: Sequence[Service]) -> list[Document]:
    files = {secret_name(*file): file[1] for service in services for file in service.files.items()}
    return [
        _object("v1", "Secret", name, immutable=True, data={"file": _base64(path.read_bytes())})
        for name, path in files.items()
    ]


def _base64(content: bytes) -> str:
    return b64encode(content).decode()


def _object(version: str, kind: str, name: str, **rest: object) -> Document:
    metadata = {"name": name, "labels": {"app.kubernetes.io/name": "leafward"}}
    return {"apiVersion": version, "kind": kind, "metadata": metadata, **rest}


def _selector(service: Service) -> dict[str, str]:
    return {"app.kubernetes.io/name": "leafward", "app.kubernetes.io/component": service.host}


def _address(service: Service) -> Document:
    spec = {
        # Headless, so that the name gives the pod's own address, which is what tc has to match.
        "clusterIP": "None",
        # A fog that cannot reach the cloud is not ready, and its edges must still find it.
        "publishNotReadyAddresses": True,
        "selector": _selector(service),
        "ports": [{"name": "agent", "port": PORT}],
    }
    return _object("v1", "Service", service.host, spec=spec)


def _stateful_set(service: Service, pod: Document) -> Document:
    assert service.spec.agent is not None
    storage_mb = service.spec.agent.storage_mb
    # Room for the replicas, their logs and the outbox.
    gigabytes = _UNLIMITED_GB if storage_mb is None else 1 + ceil(2 * storage_mb / 1000)
    claim = {
        "accessModes": ["ReadWriteOnce"],
        "resources": {"requests": {"storage": f"{gigabytes}Gi"}},
    }
    spec = _one_pod(service, pod) | {
        "serviceName": service.host,
        # By default a pod that never became ready is not replaced, even by a mended one.
        "podManagementPolicy": "Parallel",
        "volumeClaimTemplates": [{"metadata": {"name": "data"}, "spec": claim}],
    }
    return _object("apps/v1", "StatefulSet", service.host, spec=spec)


def _one_pod(service: Service, pod: Document) -> Document:
    return {
        "replicas": 1,
        "selector": {"matchLabels": _selector(service)},
        "template": pod,
    }


def _pod(service: Service, image: Image, placement: Placement) -> Document:
    sources = [
        {"secret": {"name": secret_name(name, path), "items": [{"key": "file", "path": name}]}}
        for name, path in service.files.items()
    ]
    security: Document = {"seccompProfile": {"type": "RuntimeDefault"}}
    if not service.shaped:
        security |= {"runAsNonRoot": True, "runAsUser": USER_ID, "runAsGroup": USER_ID}
        security |= {"fsGroup": USER_ID}
    pod = {
        "automountServiceAccountToken": False,
        "enableServiceLinks": False,
        "terminationGracePeriodSeconds": STOP_GRACE_S,
        "securityContext": security,
        "containers": [_container(service, image)],
        "volumes": [
            {"name": "secrets", "projected": {"defaultMode": 0o440, "sources": sources}},
            # The entry point writes here, and only root could make the folder.
            {"name": "private", "emptyDir": {"medium": "Memory"}},
        ],
    }
    if label := service.labels.get(placement):
        pod["nodeSelector"] = dict([label])
    return pod


def _container(service: Service, image: Image) -> Document:
    added = {"add": service.capabilities} if service.shaped else {}
    container: Document = {
        "name": "leafward",
        "image": image.name,
        "imagePullPolicy": image.pull_policy,
        "env": [{"name": name, "value": value} for name, value in service.environment().items()],
        "securityContext": {
            "allowPrivilegeEscalation": False,
            "capabilities": {"drop": ["ALL"], **added},
        },
        "resources": {"requests": {"cpu": "50m", "memory": "64Mi"}},
        "volumeMounts": [
            {"name": "secrets", "mountPath": str(MOUNTED), "readOnly": True},
            {"name": "private", "mountPath": str(PRIVATE)},
        ],
    }
    if service.spec.agent is None:
        return container | {"args": [literal(word) for word in service.command]}
    container["volumeMounts"].append({"name": "data", "mountPath": str(DATA)})
    published = {"hostPort": service.port} if service.port else {}
    scheme = "HTTPS" if service.spec.agent.tls.certificate_file else "HTTP"
    return container | {
        "ports": [{"name": "agent", "containerPort": PORT, **published}],
        "startupProbe": _probe("/healthz", scheme, every_s=2, failures=150),
        "livenessProbe": _probe("/healthz", scheme, every_s=10, failures=6),
        "readinessProbe": _probe("/readyz", scheme, every_s=5, failures=3),
    }


def _probe(path: str, scheme: str, *, every_s: int, failures: int) -> Document:
    return {
        "httpGet": {"path": path, "port": "agent", "scheme": scheme},
        "periodSeconds": every_s,
        "timeoutSeconds": 5,
        "failureThreshold": failures,
    }
