"""A tree that lasts for one run: up, load and down, on any back end."""

import sys
import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from math import isfinite
from pathlib import Path
from time import monotonic

from deploy.experiment.load.drive import drive
from deploy.experiment.load.target import Target
from deploy.experiment.load.workload import Drive, Load
from deploy.experiment.progress import progress
from deploy.experiment.results import RunResult
from deploy.experiment.sim.run import Simulation, simulation
from deploy.operate.backends.base import Backend
from deploy.operate.backends.choose import NAMES, backend
from deploy.operate.machine.interrupts import interruptible, uninterrupted
from deploy.operate.record import Options
from deploy.operate.state.prepare import application_of
from leafward.errors import InputError
from leafward.model import Scenario
from leafward.plurals import count


def check_back_end(on: str) -> None:
    if on not in (*NAMES, "sim"):
        raise InputError(f"there is no back end {on!r}: --on takes {', '.join(NAMES)} or sim")


@dataclass(frozen=True, kw_only=True)
class Stage:
    on: str
    options: Options = field(default_factory=Options)
    state_dir: Path | None = None
    """Used only if it does not exist yet."""
    free_moves: bool = False
    solve_time_s: float | None = None

    def __post_init__(self) -> None:
        check_back_end(self.on)
        if self.on != "sim" and (self.free_moves or self.solve_time_s is not None):
            raise InputError("--free-moves and --solve-time need --on sim")
        if self.on == "sim" and not self.options.shaped:
            raise InputError("--no-shaping needs real agents: the simulator's links are its model")
        if not (
            self.solve_time_s is None or (isfinite(self.solve_time_s) and self.solve_time_s >= 0)
        ):
            raise InputError("--solve-time takes a number of seconds, 0 or more")

    def run(self, scenario: Scenario, load: Load) -> RunResult:
        purpose = f"Sending {count(len(load.calls), 'call')} over {load.duration_s:g} s."
        with self.driven(scenario, load.seed, purpose) as drive_tree:
            return drive_tree(load, "Simulating" if self.on == "sim" else "Load")

    def simulate(self, scenario: Scenario, load: Load) -> RunResult:
        """With no checks and no word of its progress."""
        with self._simulation(scenario, load.seed) as tree:
            return tree.drive(load.calls, load.duration_s)

    @contextmanager
    def driven(self, scenario: Scenario, seed: int, purpose: str) -> Iterator[Drive]:
        """One tree for any number of loads."""
        if self.on == "sim":
            application_of(scenario, self.options.policy)  # The checks that `up` makes.
            with self._simulation(scenario, seed) as tree:
                yield partial(_drive_simulated, tree)
            return
        began = monotonic()
        with self.tree(scenario) as (_, state_dir):
            print(
                f"{count(len(scenario.nodes), 'node')} ready after {monotonic() - began:.1f} s "
                f"(--state {state_dir}). {purpose}",
                file=sys.stderr,
            )
            yield partial(drive, Target.open(state_dir))

    def _simulation(self, scenario: Scenario, seed: int) -> AbstractContextManager[Simulation]:
        return simulation(
            scenario,
            policy=self.options.policy,
            seed=seed,
            free_moves=self.free_moves,
            solve_time_s=self.solve_time_s,
            replan_every_s=self.options.replan_every_s,
            time_limit_s=self.options.time_limit_s,
        )

    @contextmanager
    def tree(self, scenario: Scenario) -> Iterator[tuple[Backend, Path]]:
        """Real agents and their state folder, all gone again afterwards."""
        with interruptible(), _own_folder(self.state_dir) as state_dir:
            tree = backend(self.on, state_dir)
            try:
                tree.up(scenario, self.options)
                yield tree, state_dir
            finally:
                with uninterrupted():
                    tree.down(wipe=True)


def _drive_simulated(tree: Simulation, load: Load, title: str) -> RunResult:
    with progress(title, load.duration_s) as advance:
        return tree.drive(
            load.calls, load.duration_s, lambda at_s: advance(at_s, f"{at_s:,.0f} s simulated")
        )


@contextmanager
def _own_folder(wanted: Path | None) -> Iterator[Path]:
    """A state folder that this run made, so that wiping it can cost the user nothing."""
    folder = None
    if wanted is not None:
        with suppress(FileExistsError):
            wanted.mkdir(mode=0o700, parents=True)
            folder = wanted
    folder = folder or Path(tempfile.mkdtemp(prefix="leafward-run-"))
    try:
        yield folder
    finally:
        # If `down` failed, the folder is not empty, and it stays for another try.
        with suppress(OSError):
            folder.rmdir()
