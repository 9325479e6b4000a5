"""Bringing a tree of containers up and down, and its faults."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import msgspec

from agent.config import AgentConfig
from deploy.operate.admin import readiness
from deploy.operate.admin.client import Admin
from deploy.operate.admin.rates import check_rates
from deploy.operate.backends import faults
from deploy.operate.backends.compose import link_faults, preflight
from deploy.operate.backends.compose.project import Project
from deploy.operate.containers import image
from deploy.operate.containers.context import Context
from deploy.operate.containers.spec import AGENT_CONFIG
from deploy.operate.export.compose import compose_file
from deploy.operate.export.description import NO_NETEM, describe, host_of
from deploy.operate.machine import engine, ports
from deploy.operate.machine.interrupts import interruptible, uninterrupted
from deploy.operate.record import Deployment, Members, Options
from deploy.operate.state import prepare
from deploy.operate.state.folder import StateFolder
from leafward.errors import InputError, LeafwardError
from leafward.model import CONTROLLER, Application, Fault, Scenario
from leafward.tree import Tree

START_TIMEOUT_S = 300.0
_WATCH_EVERY_S = 1.0


class ComposeBackend:
    def __init__(self, state_dir: Path) -> None:
        self._state = StateFolder(state_dir)
        self._folder = self._state.path / "compose"

    def up(self, scenario: Scenario, options: Options) -> Deployment:
        application = prepare.application_of(scenario, options.policy, self._state.application_file)
        context = Context(scenario, options.policy)
        with engine.connect() as client, interruptible():
            compose = engine.compose_command()
            self._state.create()
            with self._state.locked():
                project = Project(client, self._folder)
                self._refuse_if_copy(project)
                self._refuse_if_up(project)
                host = preflight.survey(client.info())
                for warning in preflight.check(host, len(scenario.nodes)):
                    print(f"warning: {warning}", file=sys.stderr)
                tag = image.ensure(context)
                last = self._state.deployment()
                deployment = prepare.lay_out("compose", Tree(scenario.nodes), options, last)
                earlier = self._state.last_scenario()
                resuming = earlier is not None or bool(project.volumes())
                prepare.install(self._state, scenario, application, options, "compose")
                with self._undone_on_failure(project, deployment, earlier, resuming):
                    project.claim()
                    self._create(project, deployment, compose, tag)
                    self._start(project, deployment, deployment.members())
                    self._settle(project, deployment, application)
        return deployment

    def down(self, *, wipe: bool) -> None:
        if not self._state.exists():
            return
        with self._state.locked(), uninterrupted():
            if self._remove_own(wipe=wipe) and (deployment := self._state.deployment()):
                self._state.record_stop(deployment)
            if wipe:
                self._state.wipe()

    def inject(self, fault: Fault) -> None:
        with self._state.locked(), self._project() as project:
            deployment = self._state.running()
            self._refuse_if_copy(project)
            project.claim()
            member = faults.target(deployment, fault)
            container = str(member.container)
            match fault.action:
                case "kill":
                    project.kill(container)
                case "wipe":
                    project.kill(container)
                    if member is not deployment.controller:
                        project.follow_move(container)
                        project.empty_volume(container)
                case "restart":
                    project.kill(container)
                    project.follow_move(container)
                    self._start(project, deployment, {fault.node: member})
                case "pause" | "resume":
                    if container not in project.alive():
                        raise faults.not_running(fault.node)
                    project.set_paused(container, fault.action == "pause")
                case "cut" | "heal" | "link":
                    node = Tree(self._state.scenario().nodes).nodes[fault.node]
                    link_faults.inject(project, deployment, self._admin(deployment), node, fault)

    def logs(self, node: str, *, follow: bool) -> None:
        member = faults.member_named(self._state.running(), node)
        with self._project() as project:
            for chunk in project.log(str(member.container), follow=follow):
                sys.stdout.buffer.write(chunk)
                sys.stdout.buffer.flush()

    @contextmanager
    def _project(self) -> Iterator[Project]:
        with engine.connect() as client:
            yield Project(client, self._folder)

    def _remove_own(self, *, wipe: bool) -> bool:
        """False for a copy, which has nothing of its own in Docker."""
        if self._folder.exists():
            with self._project() as project:
                if project.original() is not None:
                    return False
                if project.volumes():
                    project.claim()
                project.remove(gently=not wipe, volumes=wipe)
        return True

    def _refuse_if_copy(self, project: Project) -> None:
        if (original := project.original()) is not None:
            raise InputError(
                f"{self._state.path} is a copy of {original}, and the containers and the volumes "
                "with the data belong to that folder: name it with --state, or empty the copy "
                "with `leafward down --wipe` to start a new tree in it"
            )

    def _refuse_if_up(self, project: Project) -> None:
        if project.alive():
            raise self._state.already_up()
        # A reboot leaves stopped containers, with the faults of their last run in them.
        project.remove(gently=False, volumes=False)

    @contextmanager
    def _undone_on_failure(
        self, project: Project, deployment: Deployment, earlier: Scenario | None, resuming: bool
    ) -> Iterator[None]:
        try:
            self._state.save_deployment(deployment)
            yield
        except BaseException:
            with uninterrupted():
                print("Removing the containers", file=sys.stderr)
                project.remove(gently=False, volumes=not resuming)
                self._state.record_stop(deployment)
                self._state.save_scenario(earlier)
            raise

    def _create(
        self, project: Project, deployment: Deployment, compose: list[str], tag: str
    ) -> None:
        options = deployment.options
        port = {name: ports.port_of(member.url) for name, member in deployment.nodes.items()}
        services = describe(self._state.scenario(), options, self._state, port)
        print(f"Starting {len(services)} containers as {project.name}", file=sys.stderr)
        made = project.create(compose, compose_file(services, tag, options.host, project.folder))
        for name, member in deployment.nodes.items():
            member.container = made[host_of(name)]
        if deployment.controller is not None:
            deployment.controller.container = made[CONTROLLER]
        self._state.save_deployment(deployment)

    def _start(self, project: Project, deployment: Deployment, members: Members) -> None:
        """Start some members, and wait until the nodes among them listen."""
        project.start(str(member.container) for member in members.values())
        watch = _watcher(project, members)
        nodes = [name for name in members if name != CONTROLLER]
        readiness.wait_ready(self._admin(deployment), nodes, watch, START_TIMEOUT_S, "/healthz")

    def _settle(self, project: Project, deployment: Deployment, application: Application) -> None:
        admin, shaped = self._admin(deployment), deployment.options.shaped
        _check_code(admin, application)  # First, since a node without its code is never ready.
        watch = _watcher(project, deployment.members())
        readiness.wait_ready(admin, deployment.nodes, watch, START_TIMEOUT_S)
        warnings = readiness.settle(admin, self._state.scenario(), application, shaped)
        if deployment.controller is not None:
            readiness.wait_planned(admin, watch, START_TIMEOUT_S)
        # One kernel runs them all, so the root's entry point found what the others did.
        config = project.read(str(deployment.nodes[deployment.root].container), AGENT_CONFIG)
        if msgspec.json.decode(config, type=AgentConfig).shaping == "netem":
            deployment.shaping = "netem"
            warnings += check_rates(admin, self._state.scenario().nodes)
        elif shaped:
            warnings.insert(0, NO_NETEM)
        deployment.warnings = tuple(warnings)
        _check_started(project, deployment.members())
        self._state.save_deployment(deployment)

    def _admin(self, deployment: Deployment) -> Admin:
        return Admin(deployment, self._state.secrets(deployment.root))


def _check_code(admin: Admin, application: Application) -> None:
    """Code that imports on this machine may still lack a package in the image."""
    deadline = time.monotonic() + START_TIMEOUT_S
    while not (code := admin.state(admin.root)["code"])["error"]:
        if code["serving"] == application.digest:
            return
        if time.monotonic() > deadline:
            raise LeafwardError(
                f"after {START_TIMEOUT_S:g} s the handlers are still being imported"
            )
        time.sleep(0.1)
    raise InputError(
        f"the application does not import in its container: {code['error']}\n"
        "The image has only the packages in the requirements.txt beside the scenario."
    )


def _watcher(project: Project, members: Members) -> Callable[[], None]:
    """`_check_started`, but only now and then: listing containers is work for the engine."""
    next_look = time.monotonic() + _WATCH_EVERY_S

    def watch() -> None:
        nonlocal next_look
        if time.monotonic() > next_look:
            _check_started(project, members)
            next_look = time.monotonic() + _WATCH_EVERY_S

    return watch


def _check_started(project: Project, members: Members) -> None:
    alive = project.alive()
    for name, member in members.items():
        if member.container not in alive:
            raise readiness.ended_early(name, b"".join(project.log(str(member.container))))
