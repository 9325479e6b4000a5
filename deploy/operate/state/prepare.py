"""What every back end does before it starts anything: checks, secrets and configuration."""

import sys
from math import isfinite
from pathlib import Path
from tempfile import TemporaryDirectory

from msgspec.structs import replace

from agent import tokens
from agent.config import AgentConfig
from deploy.operate.machine import ports
from deploy.operate.record import Deployment, Member, Options
from deploy.operate.state.folder import StateFolder
from leafward.errors import InputError
from leafward.model import Application, Node, Scenario
from leafward.secrets import Mask
from leafward.tree import Tree

_OWN_PLANNER = "planner:"


def planner_of(policy: str) -> str | None:
    """The planner that a policy's name stands for, if the tree needs a controller."""
    from controller.planners import NAMES

    if policy.startswith(_OWN_PLANNER):
        return policy.removeprefix(_OWN_PLANNER)
    return policy if policy in NAMES else None


def agents_policy(policy: str) -> str:
    """What the agents themselves run: under any planner, they follow its plans."""
    return policy if planner_of(policy) is None else "planned"


def application_of(scenario: Scenario, policy: str, file: Path | None = None) -> Application:
    """Raises InputError for a scenario, a policy or a handler that no tree could run.

    `file` is where it will be kept, and where an earlier one may be.
    """
    from agent.core.placement.policies import BUILT_IN
    from controller.planners import NAMES, registry
    from leafward.application import as_before

    if (planner := planner_of(policy)) is not None:
        registry.find(planner, folder=scenario.folder)
    elif policy == "planned" or (":" not in policy and policy not in BUILT_IN):
        names = ", ".join(name for name in (*BUILT_IN, *NAMES) if name != "planned")
        raise InputError(
            f"there is no policy {policy!r}: use {names}, module:Class or planner:module:name"
        )
    application = checked_bundle(scenario, agents_policy(policy))
    return application if file is None else as_before(application, file)


def checked_bundle(scenario: Scenario, policy: str) -> Application:
    """As `application_of`, for a policy by the name that a running agent gives it."""
    from agent.core.placement.policies import find
    from leafward.application import bundle, check_code
    from leafward.code import Code, unpack_code

    application = bundle(scenario, policy)
    _warn_of_copied_secrets(application)
    check_code(application)
    with TemporaryDirectory(prefix="leafward-") as scratch:
        find(policy, lambda name: Code(unpack_code(application.files, Path(scratch))).find(name))
    return application


def lay_out(on: str, tree: Tree, options: Options, last: Deployment | None) -> Deployment:
    """The record of a tree that is about to start on this machine."""
    port = ports.assign(list(tree.nodes), options, last)
    return Deployment(
        on=on,
        shaping="userspace" if options.shaped else "none",
        options=options,
        root=tree.root,
        nodes={name: Member(url=ports.url_of(port[name], options)) for name in tree.nodes},
        controller=Member() if planner_of(options.policy) else None,
    )


def install(
    state: StateFolder, scenario: Scenario, application: Application, options: Options, on: str
) -> None:
    """Put a scenario in force, with its secrets, unless that would lose data. Hold the lock."""
    if (earlier := state.last_scenario()) is not None:
        last = state.deployment()
        if last is not None and last.on != on:
            raise InputError(
                f"the data in {state.path} belongs to the {last.on} back end: use --on {last.on}, "
                "another --state, or `leafward down --wipe`"
            )
        _check_resume(state.path, earlier, scenario)
    _write_secrets(state, Tree(scenario.nodes), options)
    state.save_application(application)
    state.save_scenario(scenario)


def agent_config(node: Node, options: Options, *, data_dir: str, secrets_file: str) -> AgentConfig:
    """A back end adds the port, `parent_url` or `application_file`, and may change the rest."""
    return AgentConfig(
        name=node.name,
        data_dir=data_dir,
        secrets_file=secrets_file,
        host=options.host,
        parent=node.parent,
        latency_ms=None if node.parent is None else node.latency_ms,
        bandwidth_mbps=node.bandwidth_mbps if isfinite(node.bandwidth_mbps) else None,
        storage_mb=node.storage_mb if isfinite(node.storage_mb) else None,
        speed=node.speed,
        cores=node.cores,
        shaping="userspace" if options.shaped else "none",
        allowed_origins=options.allowed_origins,
        tls=options.tls,
        log_format="json" if options.json_logs else "text",
    )


def controller_arguments(options: Options, root_url: str, secrets_file: str) -> list[str] | None:
    """What follows `leafward` to run the controller, if the policy needs one."""
    planner = planner_of(options.policy)
    if planner is None:
        return None
    arguments = ["controller", "--root", root_url, "--secrets", secrets_file, "--planner", planner]
    arguments += ["--replan-every", str(options.replan_every_s)]
    if options.time_limit_s is not None:
        arguments += ["--time-limit", str(options.time_limit_s)]
    return [*arguments, "--json-logs"] if options.json_logs else arguments


def _warn_of_copied_secrets(application: Application) -> None:
    for name, value in application.secrets.values.items():
        mask = Mask({name: value})
        for file in (file for file, text in application.files.items() if mask(text) != text):
            print(
                f"warning: {file} holds the secret {name}, and the application's files go into "
                "backups: move it out of the scenario's folder",
                file=sys.stderr,
            )


def _check_resume(folder: Path, old: Scenario, new: Scenario) -> None:
    """A node that goes or moves may hold the only copy. The root itself guards the collections."""
    parents = {node.name: node.parent for node in new.nodes}
    for node in old.nodes:
        if parents.get(node.name, node) != node.parent:
            raise InputError(
                f"{folder} holds the data of an earlier tree, and this scenario removes or moves "
                f"the node {node.name!r}, which may hold leads and unsent writes. Bring the "
                "earlier tree up and `leafward drain` it, or use another --state, or delete the "
                "data with `leafward down --wipe`"
            )


def _write_secrets(state: StateFolder, tree: Tree, options: Options) -> None:
    """Keys outlive `down`, so that the tokens of clients and of joined nodes stay good."""
    made = {name: tokens.new_secrets() for name in tree.nodes}
    made |= {name: state.secrets(name) for name in made if state.secrets_file(name).exists()}
    root = made[tree.root]
    client = (root.client or tokens.new_token()) if options.require_client_token else None
    for name, node in tree.nodes.items():
        link = None if node.parent is None else made[node.parent].token_for(name)
        state.node_dir(name).mkdir(mode=0o700, parents=True, exist_ok=True)
        secrets = replace(made[name], admin=root.admin, client=client, parent_link=link)
        tokens.write(state.secrets_file(name), secrets)
