"""The files in a study's folder that its model needs: those that its code names, and those that it opens."""

import ast
import os
import site
import sys
import sysconfig
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from ...core.notices import Notice, note
from ..runtime.own_files import digest

WATCHER = "__prepcal_files__"
"""The global by which a study's modules are known on the stack."""

_TABLES = {f"{stem}.{end}" for stem in ("parameters", "targets") for end in ("csv", "tsv", "xlsx", "xls")}
_DATA = {".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xls", ".json", ".toml", ".yaml", ".npy", ".npz", ".parquet"}
_MOST_NOTES = 20


class ModelFiles(Mapping[str, bytes]):
    """The contents of a model's files, by their path in its folder. It grows as the model imports and opens more.

    `notes` names what the model reads that a run cannot keep.
    """

    def __init__(self, folder: Path, model: str) -> None:
        self.folder = folder.resolve()
        self.notes: list[Notice] = []
        self._contents: dict[str, bytes] = {}
        self._stamps: dict[Path, tuple[int, int]] = {}
        self._written: set[Path] = set()
        self.source(self.folder / model)
        _watch_opening()

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A simulator's process gets a copy, and watches for itself."""
        vars(self).update(state)
        _watch_opening()

    def __getitem__(self, name: str) -> bytes:
        return self._contents[name]

    def __iter__(self) -> Iterator[str]:
        return iter(sorted(self._contents))

    def __len__(self) -> int:
        return len(self._contents)

    def holds(self, file: Path) -> bool:
        return self._name(file) in self._contents or file.is_file()

    def source(self, file: Path) -> bytes:
        """A Python file as it was first seen. What it may import or open, even in a method, is kept with it at once."""
        name = self._name(file)
        if name not in self._contents:
            self._contents[name] = file.read_bytes()
            with suppress(SyntaxError, ValueError):  # Running it gives the error, with its line.
                for named in self._named_in(file, ast.parse(self._contents[name])):
                    if named.suffix == ".py":
                        self.source(named)
                    else:
                        self._keep(named)
        return self._contents[name]

    def _named_in(self, file: Path, tree: ast.AST) -> list[Path]:
        """The study's files that this code imports, or whose names its texts spell."""
        nodes = list(ast.walk(tree))
        texts = {node.value for node in nodes if isinstance(node, ast.Constant) and isinstance(node.value, str)}
        texts = {text.replace("\\", "/").strip("/") for text in texts if 0 < len(text) < 200} - {""}
        places = {self.folder, file.parent}
        for _ in range(3):  # As in `folder / "data" / "2020" / "rates.csv"`.
            places |= {inner for place in places for text in texts if self._has(inner := place / text, Path.is_dir)}
        found = {place / text for place in places for text in texts if "." in text}
        for node in nodes:
            if isinstance(node, ast.Import | ast.ImportFrom):
                found.update(_files_imported(node, file, places))
        return sorted({plain_path(path) for path in found if self._has(path, Path.is_file)})

    def _has(self, path: Path, kind: Any) -> bool:
        try:
            return ".." not in path.parts[-1:] and kind(path) and is_part_of_study(plain_path(path), self.folder)
        except (OSError, ValueError):
            return False

    def opened(self, given: str, is_written: bool) -> None:
        """Keep a file that the model reads. One that it writes is its own scratch, and is not kept."""
        file = plain_path(Path(given))
        if not is_part_of_study(file, self.folder):
            file = file.resolve()
        if is_written:
            if is_part_of_study(file, self.folder) and file not in self._written:
                self._written.add(file)
                self._contents.pop(self._name(file), None)
        elif is_part_of_study(file, self.folder):
            if file.suffix != ".pyc" and file not in self._written and file.is_file():
                self._keep(file)
                # Numba, like a traceback, looks up the model's own source by its bare name.
                if not Path(given).is_absolute() and file.suffix != ".py":
                    self._note(note("user_model.relative_path", path=given, name=self._name(file)))
        elif file.suffix.lower() in _DATA:
            self.note_outside(file)

    def note_outside(self, file: Path) -> None:
        """Note that the model reads a file of the user's from outside its folder."""
        is_scratch = any(part.startswith(".") for part in file.parts) or file.is_relative_to(self.folder)
        if not is_scratch and not is_installed(file) and file.is_file() and len(self.notes) < _MOST_NOTES:
            self._note(note("user_model.outside_folder", path=file, digest=digest(file.read_bytes())[:12]))

    def _keep(self, file: Path) -> None:
        name = self._name(file)
        if name.lower() in _TABLES or name == "study.toml" or (file.suffix == ".py" and name in self._contents):
            return  # A run holds these as they were used.
        status = file.stat()
        stamp = (status.st_mtime_ns, status.st_size)
        if self._stamps.get(file) != stamp:
            self._stamps[file] = stamp
            content = file.read_bytes()
            if self._contents.get(name, content) != content:
                self._note(note("user_model.file_changed", name=name))
            self._contents[name] = content

    def _note(self, notice: Notice) -> None:
        if notice not in self.notes:
            self.notes.append(notice)

    def _name(self, file: Path) -> str:
        return file.relative_to(self.folder).as_posix()


def _files_imported(node: ast.Import | ast.ImportFrom, file: Path, places: Iterable[Path]) -> Iterator[Path]:
    """Each file that an import in `file` could run, whether or not it exists."""
    package = ""
    if isinstance(node, ast.ImportFrom):
        package = node.module or ""
        if node.level:
            places = file.parents[node.level - 1 : node.level]
    for alias in node.names:
        parts = [part for part in f"{package}.{alias.name}".split(".") if part]
        for place in places:
            for depth in range(len(parts)):
                module = place.joinpath(*parts[: depth + 1])
                yield module.with_suffix(".py")
                yield module / "__init__.py"


def own_files(files: Mapping[str, bytes]) -> ModelFiles | None:
    """The part of a study's `model_files` that watches its folder. None for a model that is installed."""
    return next((part for part in getattr(files, "maps", [files]) if isinstance(part, ModelFiles)), None)


def notes_on(files: Mapping[str, bytes]) -> list[Notice]:
    """The notes so far, on a study's `model_files`."""
    own = own_files(files)
    return list(own.notes) if own else []


def is_part_of_study(file: Path, folder: Path) -> bool:
    """Whether a file is in the folder, and not in an environment or a cache that happens to lie there."""
    if not file.is_relative_to(folder):
        return False
    parts = file.relative_to(folder).parts
    if any(part.startswith(".") for part in parts[:-1]) or {"__pycache__", "site-packages"} & set(parts):
        return False
    return is_installed(folder) or not is_installed(file)


def is_installed(file: Path) -> bool:
    """Whether a file is a library's, Python's or prepcal's own."""
    return bool({"site-packages", "dist-packages"} & set(file.parts)) or any(map(file.is_relative_to, _libraries()))


@cache
def _libraries() -> list[Path]:
    ours = [Path(__file__).parents[2] / name for name in ("calibrate", "core", "diagnostics", "models", "priors")]
    theirs = [*site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("stdlib")]
    return [form for place in map(Path, (*ours, *theirs)) for form in (place, place.resolve())]


def plain_path(path: Path) -> Path:
    """The full path with no `..`. Links are left as they are: a linked file belongs where its link is."""
    return Path(os.path.normpath(path.absolute()))


@cache
def _watch_opening() -> None:
    sys.addaudithook(_on_event)


def _on_event(event: str, arguments: tuple[Any, ...]) -> None:
    """Tell a model's files of one that it opens: that is, if its code is further in on the stack than any of ours."""
    if event != "open" or not isinstance(arguments[0], str | os.PathLike):
        return
    frame = sys._getframe().f_back
    while frame and WATCHER not in frame.f_globals:
        if str(frame.f_globals.get("__name__")).startswith("prepcal."):
            return
        frame = frame.f_back
    if frame:
        with suppress(OSError, ValueError):  # The model's own call gives the error.
            is_written = bool(arguments[2] & (os.O_WRONLY | os.O_CREAT))
            frame.f_globals[WATCHER].opened(os.fsdecode(arguments[0]), is_written)
