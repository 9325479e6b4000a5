"""What a back end with real agents does."""

from pathlib import Path
from typing import Protocol

from deploy.operate.record import Deployment, Options
from leafward.model import Fault, Scenario


class Backend(Protocol):
    """Each module that `deploy.operate.backends.choose` names has a class like this."""

    def __init__(self, state_dir: Path) -> None: ...

    def up(self, scenario: Scenario, options: Options) -> Deployment:
        """Return once every node is ready. On an error or Ctrl-C, leave nothing running."""

    def down(self, *, wipe: bool) -> None:
        """Stop all that `up` started, even if it never finished. Keep the data unless `wipe`."""

    def inject(self, fault: Fault) -> None:
        """Carry out a fault now. The node may also be `controller`."""

    def logs(self, node: str, *, follow: bool) -> None:
        """Copy a node's log to standard output."""
