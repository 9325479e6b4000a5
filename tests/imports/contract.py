"""A contract for import-linter: no module imports itself, by however long a way.

`acyclic_siblings` compares only the children of a package, so it misses a cycle that passes through
the package's own `__init__`.
"""

from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter

from grimp import ImportGraph
from importlinter import Contract, ContractCheck, output


class AcyclicModules(Contract):
    def check(self, graph: ImportGraph, verbose: bool) -> ContractCheck:
        needs = {module: sorted(_run_by(module, graph)) for module in sorted(graph.modules)}
        try:
            TopologicalSorter(needs).prepare()
        except CycleError as error:
            return ContractCheck(kept=False, metadata={"cycle": error.args[1][::-1]})
        return ContractCheck(kept=True)

    def render_broken_contract(self, check: ContractCheck) -> None:
        output.print_error(" -> ".join(check.metadata["cycle"]))


def _run_by(module: str, graph: ImportGraph) -> Iterator[str]:
    """What it imports, and each `__init__` on the way there that is not above it too."""
    for imported in graph.find_modules_directly_imported_by(module):
        yield imported
        package = imported
        while package := package.rpartition(".")[0]:
            if not f"{module}.".startswith(f"{package}."):
                yield package
