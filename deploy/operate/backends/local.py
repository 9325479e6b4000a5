"""The local back end: a process for each node, with links shaped by the agents themselves."""

import shutil
import signal
import sys
import time
from contextlib import suppress
from functools import partial
from math import isfinite
from pathlib import Path

import msgspec
import psutil
from msgspec.structs import replace

from agent.config import AgentConfig
from agent.files import replace_file
from deploy.operate.admin import readiness
from deploy.operate.admin.client import Admin
from deploy.operate.backends import faults
from deploy.operate.machine import ports, processes
from deploy.operate.machine.interrupts import interruptible, uninterrupted
from deploy.operate.machine.processes import Job
from deploy.operate.record import Deployment, Members, Options
from deploy.operate.state import prepare
from deploy.operate.state.folder import StateFolder
from leafward.errors import LeafwardError
from leafward.model import CONTROLLER, MB, Application, Fault, Scenario
from leafward.tree import Tree

START_TIMEOUT_S = 120.0
AGENT_MB = 12
"""The least memory that one more agent takes."""


class LocalBackend:
    def __init__(self, state_dir: Path) -> None:
        self._state = StateFolder(state_dir)

    def up(self, scenario: Scenario, options: Options) -> Deployment:
        application = prepare.application_of(scenario, options.policy, self._state.application_file)
        _check_memory(len(scenario.nodes))
        tree = Tree(scenario.nodes)
        self._state.create()
        with self._state.locked(), interruptible():
            deployment = self._lay_out(tree, options)
            earlier = self._state.last_scenario()
            resuming = earlier is not None or self._data_dir(tree.root).exists()
            prepare.install(self._state, scenario, application, options, "local")
            try:
                self._configure(tree, deployment)
                self._configure_controller(deployment, scenario)
                self._start(deployment, deployment.members(), "/readyz")
                self._settle(deployment, scenario, application)
            except BaseException:
                with uninterrupted():
                    processes.kill(deployment.members().values())
                    self._state.record_stop(deployment)
                    self._state.save_scenario(earlier)
                    for name in () if resuming else tree.nodes:
                        self._empty_disk(name)
                raise
        return deployment

    def down(self, *, wipe: bool) -> None:
        if not self._state.exists():
            return
        with self._state.locked(), uninterrupted():
            if (deployment := self._state.deployment()) and not deployment.stopped:
                processes.stop(deployment.members().values())
                self._state.record_stop(deployment)
            if wipe:
                self._state.wipe()

    def inject(self, fault: Fault) -> None:
        with self._state.locked():
            deployment = self._state.running()
            member = faults.target(deployment, fault)
            self._follow_move(deployment)
            match fault.action:
                case "kill":
                    processes.kill([member])
                case "wipe":
                    processes.kill([member])
                    if fault.node != CONTROLLER:
                        self._empty_disk(fault.node)
                case "restart":
                    processes.kill([member])
                    self._start(deployment, {fault.node: member}, "/healthz")
                case "pause" | "resume":
                    if not processes.is_alive(member):
                        raise faults.not_running(fault.node)
                    pause = fault.action == "pause"
                    processes.send(member, signal.SIGSTOP if pause else signal.SIGCONT)
                case "cut" | "heal" | "link":
                    self._change_link(deployment, fault)

    def logs(self, node: str, *, follow: bool) -> None:
        # A stopped tree still has its logs. With no record at all, `running` raises the error.
        deployment = self._state.deployment() or self._state.running()
        faults.member_named(deployment, node)
        path = self._log_file(node)
        with path.open("rb") as log:
            while True:
                shutil.copyfileobj(log, sys.stdout.buffer)
                sys.stdout.buffer.flush()
                if not (follow and path.exists()):
                    return
                time.sleep(0.2)

    def _lay_out(self, tree: Tree, options: Options) -> Deployment:
        last = self._state.deployment()
        if last is not None and any(map(processes.is_alive, last.members().values())):
            raise self._state.already_up()
        if (original := self._state.original()) is not None:
            theirs = StateFolder(original).deployment()
            if theirs is not None and not theirs.stopped:
                # A copy takes none of the original's ports, not even that of a node which is
                # down: that node's children would join the copy.
                last = None
        return prepare.lay_out("local", tree, options, last)

    def _follow_move(self, deployment: Deployment) -> None:
        """Have what is started from now on use this folder, and not the place where it was."""
        if self._state.configured_for(deployment.root) == self._state.path:
            return
        if deployment.controller is not None:
            self._configure_moved_controller(deployment)
        # The root goes last, so that this is done again if it is interrupted.
        for name in sorted(deployment.nodes, key=lambda name: name == deployment.root):
            path = self._config_file(name)
            config = replace(
                msgspec.json.decode(path.read_bytes(), type=AgentConfig),
                data_dir=str(self._data_dir(name)),
                secrets_file=str(self._state.secrets_file(name)),
            )
            if config.application_file is not None:
                config = replace(config, application_file=str(self._state.application_file))
            replace_file(path, msgspec.json.encode(config))

    def _configure_moved_controller(self, deployment: Deployment) -> None:
        job = self._job(CONTROLLER)
        arguments = list(job.arguments)
        arguments[arguments.index("--secrets") + 1] = str(self._state.secrets_file(deployment.root))
        job = replace(job, log_file=str(self._log_file(CONTROLLER)), arguments=tuple(arguments))
        if not Path(job.folder).is_dir():  # The application was moved along with its state.
            job = replace(job, folder=str(Path.cwd()))
        replace_file(self._config_file(CONTROLLER), msgspec.json.encode(job))

    def _configure(self, tree: Tree, deployment: Deployment) -> None:
        for name, node in tree.nodes.items():
            config = prepare.agent_config(
                node,
                deployment.options,
                data_dir=str(self._data_dir(name)),
                secrets_file=str(self._state.secrets_file(name)),
            )
            config = replace(config, port=ports.port_of(deployment.nodes[name].url))
            if node.parent is None:
                config = replace(config, application_file=str(self._state.application_file))
            else:
                config = replace(config, parent_url=deployment.nodes[node.parent].url)
            self._config_file(name).write_bytes(msgspec.json.encode(config))

    def _configure_controller(self, deployment: Deployment, scenario: Scenario) -> None:
        root_url = deployment.nodes[deployment.root].url
        secrets_file = str(self._state.secrets_file(deployment.root))
        if arguments := prepare.controller_arguments(deployment.options, root_url, secrets_file):
            if authority := deployment.options.tls.authority_file:
                arguments += ["--tls-ca", authority]
            job = Job(
                str(self._log_file(CONTROLLER)),
                arguments=("-P", "-m", "deploy", *arguments),
                folder=str(_planner_folder(deployment.options.policy, scenario)),
            )
            self._folder(CONTROLLER).mkdir(mode=0o700, exist_ok=True)
            self._config_file(CONTROLLER).write_bytes(msgspec.json.encode(job))

    def _start(self, deployment: Deployment, started: Members, route: str) -> None:
        """Start some members, and wait until the nodes among them answer on `route`."""
        jobs = [(member, self._job(node)) for node, member in started.items()]
        processes.start(jobs, lambda: self._state.save_deployment(deployment))
        nodes = [node for node in started if node != CONTROLLER]
        watch = partial(self._check_started, started)
        readiness.wait_ready(self._admin(deployment), nodes, watch, START_TIMEOUT_S, route)

    def _settle(self, deployment: Deployment, scenario: Scenario, application: Application) -> None:
        admin, watch = self._admin(deployment), partial(self._check_started, deployment.members())
        warnings = readiness.settle(admin, scenario, application, deployment.options.shaped)
        if deployment.controller is not None:
            readiness.wait_planned(admin, watch, START_TIMEOUT_S)
        watch()
        deployment.warnings = tuple(warnings)
        self._state.save_deployment(deployment)

    def _job(self, node: str) -> Job:
        if node == CONTROLLER:
            return msgspec.json.decode(self._config_file(CONTROLLER).read_bytes(), type=Job)
        return Job(str(self._log_file(node)), config_file=str(self._config_file(node)))

    def _check_started(self, started: Members) -> None:
        for node, member in started.items():
            if not processes.is_alive(member):
                log_file = self._log_file(node)
                raise readiness.ended_early(node, log_file.read_bytes(), f" (see {log_file})")

    def _change_link(self, deployment: Deployment, fault: Fault) -> None:
        """The change also goes into the node's configuration, so that it outlasts a restart."""
        if processes.is_paused(deployment.nodes[fault.node]):
            raise LeafwardError(f"{fault.node} is paused, and it shapes this link: resume it first")
        path = self._config_file(fault.node)
        config = msgspec.json.decode(path.read_bytes(), type=AgentConfig)
        if fault.action != "link":
            config = replace(config, cut=fault.action == "cut")
        if fault.latency_ms is not None:
            config = replace(config, latency_ms=fault.latency_ms)
        if (bandwidth := fault.bandwidth_mbps) is not None:
            config = replace(config, bandwidth_mbps=bandwidth if isfinite(bandwidth) else None)
        if processes.is_alive(deployment.nodes[fault.node]):
            faults.change_link(self._admin(deployment), fault)
        replace_file(path, msgspec.json.encode(config))

    def _empty_disk(self, node: str) -> None:
        with suppress(FileNotFoundError):
            shutil.rmtree(self._data_dir(node))

    def _admin(self, deployment: Deployment) -> Admin:
        return Admin(deployment, self._state.secrets(deployment.root))

    def _folder(self, node: str) -> Path:
        return self._state.path / CONTROLLER if node == CONTROLLER else self._state.node_dir(node)

    def _data_dir(self, node: str) -> Path:
        return self._folder(node) / "data"

    def _config_file(self, node: str) -> Path:
        return self._folder(node) / "config.json"

    def _log_file(self, node: str) -> Path:
        return self._folder(node) / "output.log"


def _planner_folder(policy: str, scenario: Scenario) -> Path:
    """Where the controller must run to find a user's planner: here, or beside the scenario."""
    module = (prepare.planner_of(policy) or "").rpartition(":")[0]
    top = module.removesuffix(".py").partition(".")[0]
    here = Path.cwd()
    found_here = (here / top).is_dir() or (here / f"{top}.py").exists()
    return here if found_here else Path(scenario.folder or here)


def _check_memory(nodes: int) -> None:
    free_mb = psutil.virtual_memory().available / MB
    if nodes * AGENT_MB > free_mb:
        raise LeafwardError(
            f"{nodes} agents need at least {nodes * AGENT_MB} MB, and {free_mb:.0f} MB are free: "
            "use a smaller tree, or `leafward run --on sim`"
        )
