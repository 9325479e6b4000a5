"""The services of the checkout's docker-compose.yml that are no agents.

With no `leafward up` to do it, `setup` makes a state folder in a volume that all containers share.
"""

import os
import subprocess
import sys
from collections.abc import Collection
from pathlib import Path, PurePosixPath

from msgspec.structs import replace

from deploy.experiment.inputs.generate import built_in
from deploy.operate.admin import readiness
from deploy.operate.admin.client import Admin
from deploy.operate.admin.rates import check_rates
from deploy.operate.containers import entry
from deploy.operate.export.description import NO_NETEM, describe, inner_url
from deploy.operate.machine import netem
from deploy.operate.machine.interrupts import interruptible
from deploy.operate.record import Deployment, Member, Options
from deploy.operate.state import prepare
from deploy.operate.state.folder import StateFolder
from leafward.errors import LeafwardError
from leafward.model import Application
from leafward.tree import Tree

STATE = PurePosixPath("/state")
RESULTS = PurePosixPath("/results")
CHECKOUT_FILE = PurePosixPath("/checkout-file")
"""Any file of the checkout: its owner is given the results."""

_DEFAULT_PLANNER = "refine"
_PATIENCE_S = 300


def setup(state: StateFolder, policy: str | None) -> Application:
    """Tokens are made once. With no policy given, the last one stays."""
    state.path.chmod(0o700)
    state.create()
    with state.locked():
        last = state.deployment()
        options = last.options if last else Options()
        options = replace(options, policy=policy or options.policy)
        scenario = built_in()
        application = prepare.application_of(scenario, options.policy)
        prepare.install(state, scenario, application, options, "compose")
        tree = Tree(scenario.nodes)
        nodes = {name: Member(url=inner_url(name, options)) for name in tree.nodes}
        record = Deployment(
            on="compose", shaping="netem", options=options, root=tree.root, nodes=nodes
        )
        state.save_deployment(replace(record, shaping=last.shaping) if last else record)
    return application


def record_shaping(state: StateFolder) -> None:
    """One kernel runs all the containers, so what holds in this one holds for the agents."""
    deployment = state.running()
    deployment.shaping, deployment.warnings = "netem", ()
    if netem.obstacle():
        print(f"warning: {NO_NETEM}", file=sys.stderr)
        deployment.shaping, deployment.warnings = "userspace", (NO_NETEM,)
    state.save_deployment(deployment)


def load(state: StateFolder, flags: list[str]) -> int:
    deployment = state.running()
    admin = _ready(state, deployment.nodes)
    application = prepare.application_of(state.scenario(), deployment.options.policy)
    found = readiness.settle(admin, state.scenario(), application, shaped=True)
    if deployment.shaping == "netem":
        deployment.warnings = (*found, *check_rates(admin, state.scenario().nodes))
    else:
        deployment.warnings = (NO_NETEM, *found)
    state.save_deployment(deployment)
    out = Path(RESULTS, "compose")
    command = ["leafward", "load", "--state", str(state.path), "--out", str(out), *flags]
    try:
        return subprocess.run(command).returncode
    finally:
        # Docker makes a missing folder as root, and the user could then write no other results.
        owner = Path(CHECKOUT_FILE).stat()
        for path in filter(Path.exists, (out.parent, out, *out.glob("*"))):
            os.chown(path, owner.st_uid, owner.st_gid, follow_symlinks=False)


def controller(state: StateFolder, policy: str | None) -> None:
    """Put the tree under a planner, which it stays under, and become its controller."""
    last = state.running().options.policy
    policy = policy or (last if prepare.planner_of(last) else _DEFAULT_PLANNER)
    if not prepare.planner_of(policy):
        raise LeafwardError(f"LEAFWARD_POLICY is {policy!r}, and the controller needs a planner")
    application = setup(state, policy)
    deployment = state.running()
    _ready(state, [deployment.root]).deploy(application)
    service = describe(state.scenario(), deployment.options, state, {})[-1]
    os.environ.update(service.environment(mounted=False))
    entry.main(list(service.command))


def _ready(state: StateFolder, nodes: Collection[str]) -> Admin:
    admin = Admin.open(state.path)
    readiness.wait_ready(admin, nodes, lambda: None, _PATIENCE_S)
    return admin


def main(task: str, *flags: str) -> None:
    state, policy = StateFolder(Path(STATE)), os.environ.get("LEAFWARD_POLICY") or None
    try:
        with interruptible():
            if task == "setup":
                setup(state, policy)
                record_shaping(state)
            elif task == "load":
                sys.exit(load(state, list(flags)))
            else:
                controller(state, policy)
    except LeafwardError as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        sys.exit(1)


if __name__ == "__main__":
    main(*sys.argv[1:])
