"""How long a tree takes to come up and go down under Compose."""

import time
from pathlib import Path
from tempfile import TemporaryDirectory

from page import Absent, Figures
from table import table

from deploy.experiment.inputs.generate import generate
from deploy.operate.backends.compose.backend import ComposeBackend
from deploy.operate.containers import image
from deploy.operate.containers.context import Context
from deploy.operate.machine import engine
from deploy.operate.record import Options
from leafward.errors import LeafwardError


def containers(tiny: bool) -> Figures:
    try:
        with engine.connect() as client:
            host = client.info()
        engine.compose_command()
    except LeafwardError as error:
        raise Absent("Docker with Compose") from error
    scenario, options = generate(branching=1 if tiny else 5), Options()
    image.ensure(Context(scenario, options.policy))
    with TemporaryDirectory() as folder:
        backend = ComposeBackend(Path(folder))
        began = time.perf_counter()
        try:
            deployment = backend.up(scenario, options)
            ready = time.perf_counter()
        finally:
            backend.down(wipe=True)
        gone = time.perf_counter()
    row = len(deployment.nodes), deployment.shaping, f"{ready - began:.0f}", f"{gone - ready:.0f}"
    return Figures(
        "One run under Compose from a built image, with the check of every link, on Docker "
        f"{host['ServerVersion']} and `{host['Driver']}`.",
        table(["containers", "shaping", "`up`, s", "`down --wipe`, s"], [row]),
    )
