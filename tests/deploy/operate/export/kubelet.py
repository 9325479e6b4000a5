"""Exported Kubernetes objects, run on a Docker engine as a kubelet would run them.

A container gets what its pod's manifest says and no more. A field that is not known here fails the
test, so none can be ignored by mistake.
"""

import io
import json
import tarfile
from base64 import b64decode
from contextlib import ExitStack
from urllib.request import urlopen
from uuid import uuid4

from docker.types import Mount

LARGEST_ANNOTATION = 256 * 1024
POD_FIELDS = {"containers", "volumes", "securityContext", "terminationGracePeriodSeconds"}
POD_FIELDS |= {"automountServiceAccountToken", "enableServiceLinks", "nodeSelector"}
PROBES = "startupProbe", "livenessProbe", "readinessProbe"
CONTAINER_FIELDS = {"name", "image", "args", "env", "securityContext", "volumeMounts", "ports"}
CONTAINER_FIELDS |= {"resources", "imagePullPolicy", *PROBES}
SECURITY_FIELDS = {"seccompProfile", "runAsNonRoot", "runAsUser", "runAsGroup", "fsGroup"}


class Kubelet(ExitStack):
    def __init__(self, engine):
        super().__init__()
        self.containers = {}
        self._engine = engine
        self._templates, self._secrets, self._claims, self._services = {}, {}, {}, {}
        self._network = engine.networks.create(f"leafward-test-{uuid4().hex[:8]}")
        self.callback(self._network.remove)

    def close(self):
        for name in list(self.containers):
            print(f"--- {name}", self.logs(name)[-2000:], sep="\n")
            self.containers.pop(name).remove(force=True)
        super().close()

    def apply(self, objects):
        """Returns the pods that were made anew: those whose template has changed."""
        made = set()
        for each in objects:
            name = each["metadata"]["name"]
            assert len(json.dumps(each)) < LARGEST_ANNOTATION, f"kubectl apply refuses {name}"
            if each["kind"] == "Secret":
                assert self._secrets.setdefault(name, each["data"]) == each["data"], "immutable"
            elif each["kind"] == "Service":
                self._services[name] = each["spec"]["selector"]
            elif self._templates.get(name) != each["spec"]["template"] and self._delete(each):
                self._start(name, each["spec"])
                made.add(name)
        return made

    def url(self, name):
        """Of a pod's named port, or None if its container has ended."""
        self.containers[name].reload()
        [port] = self._container(name)["ports"]
        published = self.containers[name].ports.get(f"{port['containerPort']}/tcp")
        return published and f"http://127.0.0.1:{published[0]['HostPort']}"

    def is_ready(self, name):
        url, container = self.url(name), self._container(name)
        try:
            for probe in (container[kind] for kind in PROBES if url):
                assert probe["httpGet"]["port"] == container["ports"][0]["name"]
                urlopen(url + probe["httpGet"]["path"], timeout=probe["timeoutSeconds"]).close()
        except OSError as error:
            getattr(error, "close", lambda: None)()
            return False
        return bool(url)

    def logs(self, name):
        return self.containers[name].logs().decode()

    def _container(self, name):
        [container] = self._templates[name]["spec"]["containers"]
        return container

    def _delete(self, workload):
        """By default, a StatefulSet waits for ever for a pod that is not ready."""
        name, spec = workload["metadata"]["name"], workload["spec"]
        if name not in self.containers:
            return True
        in_order = (
            workload["kind"] == "StatefulSet" and spec.get("podManagementPolicy") != "Parallel"
        )
        if in_order and not self.is_ready(name):
            return False
        grace_s = self._templates[name]["spec"]["terminationGracePeriodSeconds"]
        self.containers[name].stop(timeout=grace_s)
        self.containers.pop(name).remove()
        return True

    def _start(self, name, spec):
        self._templates[name] = spec["template"]
        pod, container = spec["template"]["spec"], self._container(name)
        who, rights = pod["securityContext"], container["securityContext"]
        assert pod.keys() <= POD_FIELDS
        assert container.keys() <= CONTAINER_FIELDS
        assert who.keys() <= SECURITY_FIELDS
        assert rights.keys() == {"allowPrivilegeEscalation", "capabilities"}
        group, labels = who.get("fsGroup"), spec["template"]["metadata"]["labels"]
        self.containers[name] = made = self._engine.containers.create(
            container["image"],
            [word.replace("$$", "$") for word in container.get("args", ())],
            environment={v["name"]: v["value"].replace("$$", "$") for v in container["env"]},
            user=f"{who['runAsUser']}:{who['runAsGroup']}" if "runAsUser" in who else None,
            group_add=[str(group)] if group else [],
            cap_drop=rights["capabilities"]["drop"],
            cap_add=rights["capabilities"].get("add"),
            security_opt=[] if rights["allowPrivilegeEscalation"] else ["no-new-privileges"],
            mounts=[self._mount(name, spec, each, group) for each in container["volumeMounts"]],
            ports={p["containerPort"]: ("127.0.0.1", None) for p in container.get("ports", ())},
            network=self._network.name,
            dns_search=["."],
            dns_opt=["ndots:1"],
        )
        names = [n for n, selector in self._services.items() if selector.items() <= labels.items()]
        self._network.disconnect(made)
        self._network.connect(made, aliases=names)
        made.start()

    def _mount(self, name, spec, mount, group):
        """With the owners and modes that Kubernetes gives, and nothing copied from the image."""
        volumes = {each["name"]: each for each in spec["template"]["spec"]["volumes"]}
        claims = [each["metadata"]["name"] for each in spec.get("volumeClaimTemplates", ())]
        if mount["name"] in claims:
            if (key := (name, mount["name"])) not in self._claims:
                self._claims[key] = self._volume(name, group, 0o2775 if group else 0o755)
            source = self._claims[key]
        elif "emptyDir" in volumes[mount["name"]]:
            source = self._volume(name, group, 0o777)
        else:
            projected = volumes[mount["name"]]["projected"]
            files = {
                item["path"]: b64decode(self._secrets[each["secret"]["name"]][item["key"]])
                for each in projected["sources"]
                for item in each["secret"]["items"]
            }
            source = self._volume(name, group, 0o755, files, projected["defaultMode"])
        return Mount(mount["mountPath"], source, read_only=mount.get("readOnly"), no_copy=True)

    def _volume(self, pod, group, mode, files=None, file_mode=0):
        def entry(path, mode, **rest):
            info = tarfile.TarInfo(path)
            for field, value in {"mode": mode, "gid": group or 0, **rest}.items():
                setattr(info, field, value)
            return info

        with tarfile.open(fileobj=(archive := io.BytesIO()), mode="w") as tar:
            tar.addfile(entry("volume", mode, type=tarfile.DIRTYPE))
            for path, content in (files or {}).items():
                info = entry(f"volume/{path}", file_mode, size=len(content))
                tar.addfile(info, io.BytesIO(content))
        volume = self._engine.volumes.create()
        self.callback(volume.remove)
        image, mounts = self._container(pod)["image"], [Mount("/volume", volume.name)]
        filler = self._engine.containers.create(image, mounts=mounts, network_mode="none")
        try:
            filler.put_archive("/", archive.getvalue())
        finally:
            filler.remove()
        return volume.name
