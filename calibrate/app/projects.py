"""Projects: the study folders under the app's folder, and the few things that the app keeps beside them.

FOLDER/.app/                 the lock, deleted projects, drafts, and the choices remembered for each layout
FOLDER/NAME/                 a study, with `runs/`, `comparisons/`, `data/`, `plan/` and `earlier/`
FOLDER/NAME/project.json     its name as typed, and its assumptions as they were before any edit
FOLDER/NAME/.app/            its job, uploads and exports, and the mark of code that awaits agreement
"""

import hashlib
import json
import os
import secrets
import shutil
import time
from collections.abc import Generator, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

from filelock import FileLock

from ...core.errors import InputError
from ..runtime.folders import replace_file
from ..runtime.nesting import parse_json
from .typed import slug
from .wording import refusal

OWN = ".app"
NOTES = "project.json"
AWAITS_AGREEMENT = "awaits-agreement"

_NOT_INPUTS = {"runs", "comparisons", "plan", "earlier", NOTES, "__pycache__"}
_LONGEST_NAME = 100
_SECONDS_FOR_LOCK = 60
# A larger file is known by its size and time.
_LARGEST_HASHED = 2_000_000


def read_json(file: Path) -> dict[str, Any]:
    """What a file of ours holds. One that is missing or spoilt holds nothing."""
    with suppress(OSError, ValueError, InputError):
        if isinstance(content := parse_json(file.read_bytes()), dict):
            return content
    return {}


def write_json(file: Path, content: Mapping[str, Any]) -> None:
    replace_file(file, json.dumps(content, indent=2).encode())


def unused(folder: Path, stem: str, suffix: str = "") -> Path:
    """The first free name in a folder: `stem`, `stem-2` and so on."""
    names = (f"{stem}-{number}{suffix}" if number > 1 else stem + suffix for number in count(1))
    return next(folder / name for name in names if not os.path.lexists(folder / name))


def version_of(files: Iterator[Path] | list[Path]) -> str:
    """A digest that changes whenever any of these files does."""
    digest = hashlib.sha256()
    for file in files:
        with suppress(OSError):
            status = file.stat()
            is_large = status.st_size > _LARGEST_HASHED
            content = f"{status.st_size} {status.st_mtime_ns}".encode() if is_large else file.read_bytes()
            digest.update(hashlib.sha256(os.fsencode(file.name) + b"\0" + content).digest())
    return digest.hexdigest()[:20]


@dataclass(frozen=True)
class Project:
    """A study's folder. Its `key`, the folder's name, is its address."""

    path: Path

    @property
    def key(self) -> str:
        return self.path.name

    @property
    def own(self) -> Path:
        return self.path / OWN

    @property
    def notes(self) -> dict[str, Any]:
        return read_json(self.path / NOTES)

    @property
    def name(self) -> str:
        return str(self.notes.get("name") or self.key)

    def note(self, **changes: Any) -> None:
        write_json(self.path / NOTES, self.notes | changes)

    @property
    def awaits_agreement(self) -> bool:
        """Whether it was imported with code that the user has yet to agree to run."""
        return (self.own / AWAITS_AGREEMENT).exists()

    @property
    def version(self) -> str:
        """The state of its inputs. A form carries this, so that an edit of what has since changed is refused."""
        return version_of(_inputs_in(self.path, _NOT_INPUTS))


def _inputs_in(folder: Path, passed_over: set[str]) -> Iterator[Path]:
    for entry in sorted(folder.iterdir()):
        # Excel keeps a file of the second kind beside each one that is open.
        if entry.name.startswith((".", "~$")) or entry.name in passed_over:
            continue
        if entry.is_file():
            yield entry
        elif entry.is_dir() and not entry.is_symlink() and not _is_apart(entry):
            yield from _inputs_in(entry, {"__pycache__"})


def _is_apart(folder: Path) -> bool:
    return any((folder / marker).exists() for marker in ("run.json", "comparison.json", "pyvenv.cfg"))


@dataclass(frozen=True)
class Deleted:
    """A project that was deleted, and can be put back."""

    key: str
    name: str


@dataclass(frozen=True)
class Shelf:
    """The app's folder."""

    path: Path

    @property
    def own(self) -> Path:
        return self.path / OWN

    def projects(self) -> list[Project]:
        entries = (entry for entry in sorted(self.path.iterdir()) if not entry.name.startswith("."))
        return [Project(entry) for entry in entries if os.path.isfile(entry / "study.toml")]  # noqa: PTH113 (never raises)

    def project(self, key: str) -> Project:
        """The project at an address. It is looked for among those that exist, so that no key is ever a path."""
        for project in self.projects():
            if project.key == key:
                return project
        raise refusal("errors.no_project", status=404)

    @contextmanager
    def locked(self) -> Generator[None]:
        """One change at a time, among threads and among servers that share the folder."""
        with FileLock(self.own / "lock", timeout=_SECONDS_FOR_LOCK):
            yield

    @contextmanager
    def draft(self) -> Generator[Path]:
        """A hidden place, not yet made, in which to build a project. Whatever is left there is removed."""
        holder = self.own / "drafts" / secrets.token_hex(6)
        holder.mkdir(parents=True)
        try:
            yield holder / "project"
        finally:
            shutil.rmtree(holder, ignore_errors=True)

    def adopt(self, draft: Path, name: str) -> Project:
        """Put a finished draft on the shelf, under a name that no other project has."""
        with self.locked():
            taken = {project.name for project in self.projects()}
            names = (f"{_tidy(name)} ({number})" if number > 1 else _tidy(name) for number in count(1))
            name = next(each for each in names if each not in taken)
            Project(draft).note(name=name)
            return Project(draft.rename(unused(self.path, slug(name, "project"))))

    def rename(self, project: Project, name: str) -> Project:
        """Rename a project and its folder. The caller holds the lock."""
        name = _tidy(name)
        if any(other.name == name and other != project for other in self.projects()):
            raise refusal("projects.name_taken", field="name", name=name)
        if (key := slug(name, project.key)) != project.key:
            project = Project(project.path.rename(unused(self.path, key)))
        project.note(name=name)
        return project

    def copy(self, project: Project, name: str) -> Project:
        """A copy with its runs. Code that awaits agreement still does."""
        with self.draft() as draft:
            shutil.copytree(project.path, draft, symlinks=True, ignore=shutil.ignore_patterns(".*", "~$*"))
            if project.awaits_agreement:
                replace_file(draft / OWN / AWAITS_AGREEMENT, b"")
            return self.adopt(draft, name)

    def delete(self, project: Project) -> None:
        """Move a project among the deleted. The caller holds the lock."""
        holder = self.own / "deleted" / str(time.time_ns())
        holder.mkdir(parents=True)
        project.path.rename(holder / project.key)

    def deleted(self) -> list[Deleted]:
        """The newest first."""
        folders = sorted(self.own.glob("deleted/*/*/"), reverse=True)
        return [Deleted(folder.parent.name, Project(folder).name) for folder in folders]

    def restore(self, key: str) -> None:
        with self.locked():
            for folder in self.own.glob("deleted/*/*/"):
                if folder.parent.name == key:
                    folder.rename(unused(self.path, folder.name))
                    folder.parent.rmdir()
                    return


def _tidy(name: str) -> str:
    if not (tidy := " ".join(name.split())[:_LONGEST_NAME]):
        raise refusal("projects.name_needed", field="name")
    return tidy
