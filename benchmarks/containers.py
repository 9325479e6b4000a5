"""How long the built-in 111-node tree takes to come up and go down under Compose.

python benchmarks/containers.py
"""

import time
from pathlib import Path
from tempfile import TemporaryDirectory

from deploy.experiment.inputs.generate import built_in
from deploy.operate.backends.compose.backend import ComposeBackend
from deploy.operate.containers import image
from deploy.operate.containers.context import Context
from deploy.operate.machine.interrupts import interruptible
from deploy.operate.record import Options


def main() -> None:
    scenario, options = built_in(), Options()
    image.ensure(Context(scenario, options.policy))
    with TemporaryDirectory() as folder, interruptible():
        backend = ComposeBackend(Path(folder))
        began = time.perf_counter()
        try:
            deployment = backend.up(scenario, options)
            ready = time.perf_counter()
        finally:
            backend.down(wipe=True)
        gone = time.perf_counter()
    print("| containers | shaping | `up`, from a built image | `down --wipe` |\n|---|---|---|---|")
    print(
        f"| {len(deployment.nodes)} | {deployment.shaping} "
        f"| {ready - began:.0f} s | {gone - ready:.0f} s |"
    )


if __name__ == "__main__":
    main()
