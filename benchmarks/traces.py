"""What it costs to read a long trace, of which a run keeps the first minute."""

import resource
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from datetime import UTC, datetime, timedelta
from hashlib import sha256
from pathlib import Path

from msgspec.structs import replace
from page import Figures
from table import table

from deploy.experiment.inputs.generate import generate
from deploy.experiment.inputs.trace import TraceOptions, read_trace
from leafward.model import MB

START = datetime(2025, 3, 14, tzinfo=UTC)
HASHES = [sha256(str(number).encode()).hexdigest() for number in range(400)]


def vehicle(row: int) -> str:
    at = (START + timedelta(seconds=row // 2)).isoformat()
    return f"{row * 31 % 5000},{at},{row},30.{row * 7919 % 10**6:06},-97.{row * 104729 % 10**6:06}"


def invocation(row: int) -> str:
    return f"{HASHES[row * 7 % 100]},{HASHES[row * 7 % 400]},{row * 0.48 + 1},{row % 977 / 1000}"


LAYOUTS: dict[str, tuple[str, Callable[[int], str]]] = {
    "vehicles, with dates and positions": ("vehicle_id,timestamp,trip,latitude,longitude", vehicle),
    "as Azure's of 2021": ("app,func,end_timestamp,duration", invocation),
}


def read(file: Path) -> tuple[str, ...]:
    scenario = generate(traced=dict.fromkeys(HASHES))
    places = {node.name: (30 + n / 111, -97.5) for n, node in enumerate(scenario.nodes)}
    began = time.process_time()
    calls = read_trace(TraceOptions(file), replace(scenario, positions=places), duration_s=60)
    cpu_s = time.process_time() - began
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / MB
    return f"{file.stat().st_size / MB:.0f}", f"{len(calls):,}", f"{cpu_s:.1f}", f"{peak_mb:.0f}"


def measure(layout: str, rows: int) -> tuple[str, ...]:
    header, line = LAYOUTS[layout]
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1) as pool:
        file = Path(folder, "trace.csv")
        with file.open("w") as out:
            out.write(f"{header}\n")
            out.writelines(f"{line(row)}\n" for row in range(rows))
        return layout, f"{rows:,}", *pool.submit(read, file).result()


def traces(tiny: bool) -> Figures:
    rows = (measure(layout, 2_000 if tiny else 2_000_000) for layout in LAYOUTS)
    return Figures(
        "A made-up trace is read once, in a process of its own, for a run of 60 s.",
        table(["layout", "rows", "file, MB", "calls kept", "CPU, s", "peak MB"], rows),
    )
