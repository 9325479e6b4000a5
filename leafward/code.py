"""An application's code, unpacked into a folder and imported.

Each version becomes a package of its own, in which `import sibling` finds that version's module.
So calls in flight finish on the old code while the new is loaded, and a user's `agent.py` or
`random.py` hides nothing from the process around it.

Those packages lie under this module, and each leaves a signpost in `sys.path`. A process that
`multiprocessing` spawns is given that path, and so can import what is pickled for it by name.
"""

import builtins
import hashlib
import inspect
import linecache
import shutil
import sys
import tempfile
import traceback
import typing
from collections.abc import Callable, Mapping, Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Any

from leafward.errors import InputError
from leafward.model import Function

__path__: list[str] = []
_PREFIX = f"{__name__}.v"


def unpack_code(files: Mapping[str, bytes], under: Path) -> Path:
    """Write `files` to a folder in `under` that is named after them, unless it is there."""
    digest = hashlib.sha256(repr(sorted(files.items())).encode()).hexdigest()
    folder = under.resolve() / digest[:16]
    if folder.is_dir():
        return folder
    under.mkdir(parents=True, exist_ok=True)
    draft = Path(tempfile.mkdtemp(dir=under)).resolve()
    try:
        for name, content in files.items():
            path = (draft / name).resolve()
            if draft not in path.parents:
                raise InputError(f"the application's file {name!r} is outside its folder.")
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
        draft.rename(folder)
    except OSError:
        if not folder.is_dir():  # Otherwise another process unpacked the same files first.
            raise
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    return folder


class Code:
    """The modules in one folder. Each is imported once in a process, when first asked for."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder.resolve()
        self._package = _PREFIX + hashlib.sha256(bytes(self.folder)).hexdigest()[:12]
        self._signpost = str(self.folder / self._package)
        if self._signpost not in sys.path:
            sys.path.append(self._signpost)

    def forget(self) -> None:
        """Let go of the modules. Their memory is freed once nothing else refers to them."""
        for name in list(sys.modules):
            if f"{name}.".startswith(f"{self._package}."):
                del sys.modules[name]
        globals().pop(self._package.rpartition(".")[2], None)
        if self._signpost in sys.path:
            sys.path.remove(self._signpost)
        for cache in (sys.path_importer_cache, linecache.cache):
            for path in list(cache):
                if Path(path).is_relative_to(self.folder):
                    cache.pop(path, None)
        # `Optional[Order]` is cached, and a class leads through its methods to its whole module.
        for clear in getattr(typing, "_cleanups", ()):
            clear()

    def handler(self, function: Function) -> Callable[..., Any]:
        """Raises InputError, with the file, the line and the mend."""
        assert function.handler is not None, "a synthetic function has no code"
        try:
            handler: Callable[..., Any] = self.find(function.handler)
            _check_signature(handler, function.handler)
        except InputError as error:
            raise InputError(f"function {function.name!r}: {error}") from error.__cause__
        return handler

    def find(self, reference: str) -> Any:
        """What `file.py:name` or `module:name` stands for. The module may be an installed one."""
        where, _, name = reference.rpartition(":")
        module = self._import(where)
        if not hasattr(module, name):
            defined = [
                key
                for key, value in vars(module).items()
                if callable(value) and getattr(value, "__module__", None) == module.__name__
            ]
            mend = f"Name one of: {', '.join(defined)}." if defined else "Define it there."
            raise InputError(f"{where} has no {name!r}. {mend}")
        return getattr(module, name)

    def _import(self, where: str) -> ModuleType:
        is_file = where.endswith(".py")
        stem = where.removesuffix(".py").removesuffix("/__init__")
        if is_file and not (self.folder / where).is_file():
            raise InputError(f"{where} is not among the application's files. Check the path.")
        if is_file and "." in stem:
            raise InputError(f"{where} cannot be imported. Take the other dots out of its path.")
        name = stem.replace("/", ".")
        if is_file or _holds(self.folder, name.partition(".")[0]):
            name = f"{self._package}.{name}"
        try:
            return import_module(name)
        except (Exception, SystemExit) as error:
            raise InputError(self._explain(error, where)) from error

    def _explain(self, error: BaseException, where: str) -> str:
        places = [(f.filename, f.lineno) for f in traceback.extract_tb(error.__traceback__)]
        text, mend = str(error), "Mend that line."
        if isinstance(error, SyntaxError):
            places.append((error.filename or "", error.lineno))
            text = error.msg
        elif isinstance(error, ModuleNotFoundError):
            mend = "Put that module beside the scenario, or install it where the agents run."
        elif isinstance(error, FileNotFoundError):
            mend = (
                "Open data files by Path(__file__).parent / NAME. "
                "Those over limits.file_mb are not sent."
            )
        elif isinstance(error, RuntimeError) and "event loop" in text:
            mend = "A node imports code outside its event loop: get the loop in the handler."
        elif isinstance(error, SystemExit):
            mend = "Put what ends the program under `if __name__ == '__main__':`."
        for file, line in places:
            if Path(file).is_relative_to(self.folder):
                where = f"{Path(file).relative_to(self.folder).as_posix()}, line {line}"
        text = text.replace(f"{self._package}.", "").replace(f"{self.folder}/", "").rstrip(".")
        return f"{where}: the import fails with {type(error).__name__}: {text}. {mend}"


def _check_signature(handler: Any, reference: str) -> None:
    file, _, name = reference.rpartition(":")
    if code := getattr(handler, "__code__", None):
        file += f", line {code.co_firstlineno}" if code.co_filename.endswith(file) else ""
    mend = f"Define it as `def {name}(ctx, request):`, and return the reply."
    if inspect.isgeneratorfunction(handler) or inspect.isasyncgenfunction(handler):
        raise InputError(f"{file}: {name} is a generator. {mend}")
    try:
        inspect.signature(handler, follow_wrapped=False).bind(None, None)
    except TypeError:
        raise InputError(f"{file}: {name} cannot be called with two arguments. {mend}") from None
    except ValueError:
        pass  # Code written in C may have no signature to check.


def _holds(folder: Path, name: str) -> bool:
    """Whether `import name` means something in `folder`, as it would to a script there."""
    if not name or name == "leafward":  # A second copy would have its own `Reject`.
        return False
    if (folder / f"{name}.py").is_file() or (folder / name / "__init__.py").is_file():
        return True
    if not (folder / name).is_dir():
        return False
    installed = find_spec(name)
    return installed is None or installed.origin is None


class _Siblings:
    """The `__import__` of one module: plain names find the modules of its own version."""

    def __init__(self, module: ModuleType) -> None:
        version = module.__name__.removeprefix(_PREFIX).partition(".")[0]
        self._homes = (_PREFIX + version, module.__package__ or "")
        self._found: dict[str, str | None] = {}

    def __call__(
        self,
        name: str,
        globals: Mapping[str, object] | None = None,
        locals: Mapping[str, object] | None = None,
        fromlist: Sequence[str] = (),
        level: int = 0,
    ) -> ModuleType:
        first = name.partition(".")[0]
        home = None if level else self._home_of(first)
        if home is None:
            return builtins.__import__(name, globals, locals, fromlist, level)
        module = builtins.__import__(f"{home}.{name}", globals, locals, fromlist)
        return module if fromlist else sys.modules[f"{home}.{first}"]

    def _home_of(self, name: str) -> str | None:
        if name not in self._found:
            top, beside = self._homes
            self._found[name] = None
            if _holds(Path(sys.modules[top].__path__[0]), name):
                self._found[name] = top
            elif _holds(Path(next(iter(sys.modules[beside].__path__))), name):
                # In a package, `import json` beside its own json.py still means the installed one.
                self._found[name] = None if find_spec(name) else beside
        return self._found[name]


class _Loader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__builtins__"] = vars(builtins) | {"__import__": _Siblings(module)}
        super().exec_module(module)


class _Finder:
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if not name.startswith(_PREFIX):
            return None
        if name.rpartition(".")[0] == __name__:
            return _package_spec(name)
        spec = PathFinder.find_spec(name, path) if path else None
        if spec and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _Loader(name, spec.loader.path)
        return spec


def _package_spec(name: str) -> ModuleSpec | None:
    for signpost in reversed(sys.path):
        if str(signpost).endswith(name):
            spec = ModuleSpec(name, None, is_package=True)
            spec.submodule_search_locations = [str(Path(signpost).parent)]
            return spec
    return None


sys.meta_path.insert(0, _Finder())
