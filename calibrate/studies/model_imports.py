"""Runs a study's Python files as modules that no other study, and no other load of it, can see.

Each gets an `__import__` that looks in the study's folder first, so an import inside a method works as one at the top
does, on any thread. Nothing is read from `sys.modules` or from cached bytecode.
"""

import builtins
import importlib
import sys
import threading
from collections.abc import Generator
from contextlib import contextmanager
from importlib.machinery import PathFinder
from importlib.util import resolve_name
from pathlib import Path
from types import ModuleType
from typing import Any

from ..runtime.own_files import digest
from .model_files import WATCHER, ModelFiles, is_installed, is_part_of_study

user_files: set[str] = set()
"""The path of each user's file that has been run, by which its frames are known in a traceback."""

_loading = threading.RLock()


class ModelImporter:
    """The importer for one load of one study."""

    def __init__(self, files: ModelFiles) -> None:
        self._files = files
        self._folder = files.folder
        self._modules: dict[Path, ModuleType] = {}
        self._lock = threading.RLock()
        # The same in every process, since compiled code is cached under the names of its classes.
        content = bytes(self._folder) + b"".join(files.values())
        self._prefix = f"prepcal_user_model_{digest(content)[:12]}"
        self._builtins = vars(builtins) | {"__import__": self._import}
        self._importlib: Any = ModuleType("importlib")
        self._importlib.__getattr__ = lambda name: getattr(importlib, name)
        self._importlib.import_module = self._import_module
        self._importlib.reload = lambda module: module if WATCHER in vars(module) else importlib.reload(module)

    def run_model(self, name: str) -> ModuleType:
        """Run the model's file, and whatever it imports."""
        with _loading, self._on_the_path():
            return self._run(self._folder / name)

    @contextmanager
    def _on_the_path(self) -> Generator[None]:
        """Puts the folder on `sys.path`, for what only Python can load: a compiled extension or a pickled class."""
        known = set(sys.modules)
        path = str(self._folder)
        dont_write_bytecode = sys.dont_write_bytecode
        sys.path.append(path)
        sys.dont_write_bytecode = True  # The folder may be a run's, which is never changed.
        importlib.invalidate_caches()
        try:
            yield
        finally:
            if path in sys.path:
                sys.path.remove(path)
            sys.dont_write_bytecode = dont_write_bytecode
            for name in set(sys.modules) - known:
                file = _file_of(sys.modules.get(name))
                if file and not name.startswith(self._prefix) and is_part_of_study(file, self._folder):
                    self._files.opened(str(file), is_written=False)
                    del sys.modules[name]

    def _import(self, name: str, scope: Any = None, inner: Any = None, fromlist: Any = (), level: int = 0) -> Any:
        """What the study's modules have as `__import__`."""
        if level:
            place = Path(scope["__file__"]).parents[level - 1]
        else:
            # C code asks with an empty list, and then looks for its answer in sys.modules.
            place = None if fromlist == [] else self._home_of(name.partition(".")[0])
        if place is None:
            module = builtins.__import__(name, scope, inner, fromlist)
            if (file := _file_of(sys.modules.get(name))) and not is_installed(file):
                self._files.note_outside(file)
            return self._importlib if module is importlib else module
        with self._lock:
            chain = self._chain(place, name)
            package = chain[-1]
            items = fromlist or ()
            if "*" in items:
                items = vars(package).get("__all__", ())
            for item in items:
                if "__path__" in vars(package) and not hasattr(package, item):
                    self._child(package, item)
            return package if fromlist else chain[0]

    def _import_module(self, name: str, package: str | None = None) -> ModuleType:
        name = resolve_name(name, package)
        if name.startswith(f"{self._prefix}."):
            name = name.removeprefix(f"{self._prefix}.")
            place = self._folder
        elif (place := self._home_of(name.partition(".")[0])) is None:
            return importlib.import_module(name)
        with self._lock:
            return self._chain(place, name)[-1]

    def _home_of(self, name: str) -> Path | None:
        """The study's folder, or one inside it that the model put on `sys.path`, if it has this module."""
        if name in sys.stdlib_module_names or name == "prepcal":
            return None
        added = [Path(entry) for entry in sys.path if Path(entry).is_absolute()]
        for place in (self._folder, *(each for each in added if is_part_of_study(each, self._folder))):
            found = self._find(place, name)
            if found and (found.suffix == ".py" or (any(found.rglob("*.py")) and not _is_library(name))):
                return place
        return None

    def _find(self, place: Path, name: str) -> Path | None:
        """A package's `__init__.py`, a module's file, or a plain folder."""
        if is_part_of_study(place / name, self._folder):
            for file in (place / name / "__init__.py", place / f"{name}.py"):
                if self._files.holds(file):
                    return file
            if (place / name).is_dir():
                return place / name
        return None

    def _chain(self, place: Path, name: str) -> list[ModuleType]:
        """Each module along a dotted name, or with no name, the package at `place`."""
        if not is_part_of_study(place, self._folder):
            raise ImportError("a relative import leads out of the study's folder")
        chain = [self._modules.get(place / "__init__.py") or self._run(place)]
        for part in filter(None, name.split(".")):
            if "__path__" not in vars(chain[-1]) or not (child := self._child(chain[-1], part)):
                raise ModuleNotFoundError(f"No module named '{name}'", name=name)
            chain.append(child)
        return chain[1:] or chain

    def _child(self, package: ModuleType, name: str) -> ModuleType | None:
        if not (path := self._find(Path(package.__path__[0]), name)):
            return None
        if path not in self._modules:
            setattr(package, name, self._run(path))
        return self._modules[path]

    def _run(self, path: Path) -> ModuleType:
        """The module of a file, which is run the first time, or of a plain folder."""
        if path in self._modules:
            return self._modules[path]
        is_file = path.suffix == ".py" and self._files.holds(path)
        place = path.with_suffix("") if is_file else path
        if path.name == "__init__.py":
            place = path.parent
        name = ".".join([self._prefix, *place.relative_to(self._folder).parts])
        module = ModuleType(name)
        self._modules[path] = module
        sys.modules[name] = module  # Dataclasses and pickle look there.
        sys.modules.setdefault(self._prefix, ModuleType(self._prefix))
        is_package = not is_file or path.name == "__init__.py"
        if is_package:
            module.__path__ = [str(place)]
        module.__package__ = name if is_package else name.rpartition(".")[0]
        vars(module)[WATCHER] = self._files
        if is_file:
            vars(module).update(__file__=str(path), __builtins__=self._builtins)
            user_files.add(str(path))
            try:
                exec(compile(self._files.source(path), str(path), "exec"), vars(module))
            except BaseException:
                del self._modules[path]
                raise
        return module


def _file_of(module: Any) -> Path | None:
    file = getattr(module, "__dict__", {}).get("__file__")
    return Path(file) if isinstance(file, str) else None


def _is_library(name: str) -> bool:
    spec = PathFinder.find_spec(name, [entry for entry in sys.path if is_installed(Path(entry))])
    return bool(spec and spec.origin)
