"""All the bytecode that an agent imports, in one file.

An agent imports some 400 modules, each of which takes several look-ups and a read. On an overlay
file system, with a hundred containers starting at once, that is a large part of the wait.
The image's build runs this module to write the file.
"""

import marshal
import os
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, SourceFileLoader
from types import CodeType

_FILE = "/opt/leafward/agent.bytecode"

Modules = dict[str, tuple[str, bytes]]
"""By name: its source file, and its marshalled code."""


class _Loader(SourceFileLoader):
    code = b""

    def get_code(self, fullname: str) -> CodeType:
        code: CodeType = marshal.loads(self.code)
        return code


class _Finder:
    def __init__(self, modules: Modules) -> None:
        self._modules = modules

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: object = None
    ) -> ModuleSpec | None:
        if name not in self._modules:
            return None
        source, code = self._modules.pop(name)
        loader = _Loader(name, source)
        loader.code = code
        spec = ModuleSpec(name, loader, origin=source)
        spec.has_location = True
        if source.endswith("/__init__.py"):
            spec.submodule_search_locations = [source.removesuffix("/__init__.py")]
        return spec


def use() -> None:
    """Does nothing outside the image, or in one built on it that has changed its packages."""
    try:
        with open(_FILE, "rb") as file:  # noqa: PTH123
            packages, modules = marshal.loads(file.read())
    except OSError:
        return
    if packages == _packages():
        sys.meta_path.insert(0, _Finder(modules))


def _packages() -> list[str]:
    folders = [folder for folder in sys.path if folder.endswith("-packages")]
    return sorted(name for folder in folders for name in os.listdir(folder))  # noqa: PTH208


def _write() -> None:
    from importlib import import_module
    from pathlib import Path

    import_module("agent.__main__")
    import_module("deploy.operate.containers.entry")
    modules: Modules = {}
    for name, module in sys.modules.items():
        spec = getattr(module, "__spec__", None)
        if spec and spec.name == name and type(spec.loader) is SourceFileLoader:
            modules[name] = spec.origin, marshal.dumps(spec.loader.get_code(name))
    Path(_FILE).write_bytes(marshal.dumps((_packages(), modules)))


if __name__ == "__main__":
    _write()
