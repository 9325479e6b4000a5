"""How long this machine has been up: a measure of time that no wrong clock affects."""

import time
from pathlib import Path

from agent.clock import BOOT_CLOCK
from agent.core.events import Uptime

_BOOT_ID = Path("/proc/sys/kernel/random/boot_id")


def uptime() -> Uptime:
    seconds = time.clock_gettime(BOOT_CLOCK)
    try:
        return Uptime(_BOOT_ID.read_text().strip(), seconds)
    except OSError:
        return Uptime("", seconds)
