"""Writes a folder or a file whole or not at all."""

import os
import re
import shutil
import signal
import threading
import time
import uuid
from collections.abc import Collection, Generator, Iterable, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path

from filelock import FileLock, Timeout

from ...core.errors import InputError
from ...core.notices import failure, fault, note, warning
from .cores import stop_if_cancelled
from .own_files import listed_too, own_files, unlisted_exports, with_hashes
from .progress import announce

_KEPT = "kept"
_PAUSES = (0.05, 0.2, 0.5)
_SECONDS_UNTIL_ABANDONED = 600
_ENDING_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]


@dataclass(frozen=True)
class Destination:
    """A folder to write. Making one checks it, so that a fault shows before any work is done.

    `force` replaces only a folder of the same kind, known by its `marker` file. Whatever the user has put or changed
    there stays, or moves to `kept` if a new file needs its name.
    """

    given: str | Path
    force: bool
    marker: str
    owned: Collection[str] = ()

    def __post_init__(self) -> None:
        self._check()

    @property
    def path(self) -> Path:
        return Path(self.given).expanduser().resolve()

    def write(self, files: Mapping[str, bytes]) -> None:
        """Write the files, by their paths in the folder. If this fails, an old folder is left as it was."""
        stop_if_cancelled()
        self._check()
        path = self.path
        files = with_hashes(files, self.marker)
        path.parent.mkdir(parents=True, exist_ok=True)
        with _claimed(path) as token:
            draft = _beside(path, "partial", token)
            try:
                for name, content in files.items():
                    (draft / name).parent.mkdir(parents=True, exist_ok=True)
                    _write_through(draft / name, content)
                with _uninterrupted():
                    if path.exists():
                        _swap(path, draft, _beside(path, "replaced", token))
                    else:
                        _move(draft, path)
            finally:
                with _uninterrupted():
                    _remove(draft, [draft / name for name in files])
        _sweep(path)

    def _check(self) -> None:
        path = self.path
        if path.exists() and not path.is_dir():
            raise InputError(fault("folders.is_a_file", path=self.given))
        if path == Path.cwd() or path in Path.cwd().parents:
            raise InputError(fault("folders.holds_current", path=self.given))
        if path.is_dir() and any(path.iterdir()):
            if not (path / self.marker).is_file():
                raise InputError(fault("folders.holds_other_files", path=self.given, marker=self.marker))
            if not self.force:
                raise InputError(fault("folders.exists", path=self.given))
        parent = next(parent for parent in path.parents if parent.exists())
        if not parent.is_dir() or not os.access(parent, os.W_OK):
            raise InputError(fault("folders.not_writable", path=self.given, parent=parent))


def _swap(path: Path, draft: Path, old: Path) -> None:
    """Put the draft in the folder's place, with the user's files. Every move is undone if one fails."""
    ours = {old / file.relative_to(path) for file in own_files(path)}
    doubtful = {old / file.relative_to(path) for file in unlisted_exports(path)}
    shared = {parent for file in ours | doubtful for parent in file.parents}
    moves: list[tuple[Path, Path]] = []
    displaced: list[Path] = []

    def move(source: Path, target: Path) -> None:
        target.parent.mkdir(parents=True, exist_ok=True)
        _move(source, target)
        moves.append((source, target))

    def carry_over(folder: Path) -> None:
        for entry in sorted(set(folder.iterdir()) - ours):
            target = path / entry.relative_to(old)
            is_blocked = any(parent.is_file() for parent in target.parents)
            if entry.is_dir() and not entry.is_symlink() and (entry in shared or target.is_dir()):
                carry_over(entry)
            elif entry in doubtful or is_blocked or os.path.lexists(target):
                displaced.append(entry)
            else:
                move(entry, target)

    try:
        move(path, old)
        move(draft, path)
        carry_over(old)
        for entry in displaced:
            move(entry, _place_to_keep(path, entry.relative_to(old)))
    except OSError as error:
        try:
            for source, target in reversed(moves):
                shutil.move(target, source)
        except OSError:
            raise OSError(str(failure("folders.not_put_back", path=path, reason=error, old=old))) from error
        raise OSError(error.errno, str(failure("folders.not_replaced", path=path, reason=error.strerror))) from error
    _remove(old, ours)
    _announce_kept([target for source, target in moves if source in displaced], path)


def _move(source: Path, target: Path) -> None:
    for pause in _PAUSES:
        with suppress(PermissionError):
            source.rename(target)
            return
        time.sleep(pause)  # On Windows, a virus scanner holds new files for a moment.
    source.rename(target)


def _remove(folder: Path, files: Iterable[Path]) -> None:
    """Only these files, and then the folders that are empty, so that no fault can take a user's file with it."""
    for file in files:
        _remove_file(file)
    for inner, _, _ in folder.walk(top_down=False):
        with suppress(OSError):
            inner.rmdir()


def _remove_file(file: Path) -> None:
    with suppress(OSError):
        file.unlink()


def _place_to_keep(folder: Path, name: Path) -> Path:
    """The first free place for a user's file, under `kept`, `kept-2` and so on."""
    places = (folder / (f"{_KEPT}-{number}" if number > 1 else _KEPT) / name for number in count(1))
    return next(place for place in places if not os.path.lexists(place) and not any(map(Path.is_file, place.parents)))


def _announce_kept(kept: list[Path], folder: Path) -> None:
    if kept:
        names = [file.relative_to(folder).as_posix() for file in kept]
        announce(note("folders.files_moved", folder=folder, names=names))


def update_folder(folder: Path, files: Mapping[str, bytes], remove: Collection[str] = ()) -> None:
    """Write or remove some of an output folder's files. A user's file of such a name moves to `kept`."""
    ours = own_files(folder)
    kept: list[Path] = []
    for name in (*files, *remove):
        file = folder / name
        is_users = os.path.lexists(file) and file not in ours
        if is_users and not (file.is_file() and file.read_bytes() == files.get(name)):
            kept.append(_place_to_keep(folder, Path(name)))
            kept[-1].parent.mkdir(parents=True, exist_ok=True)
            _move(file, kept[-1])
        if name in files:
            replace_file(file, files[name])
        else:
            file.unlink(missing_ok=True)
    if files:
        replace_file(*listed_too(folder, files))
    _announce_kept(kept, folder)


def replace_file(path: Path, content: bytes) -> None:
    """Write a file whole, or leave the old one as it was."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with _claimed(path) as token:
        draft = _beside(path, "partial", token)
        try:
            _write_through(draft, content)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    _sweep(path)


def _beside(path: Path, state: str, token: str) -> Path:
    return path.with_name(f".{path.name}.{state}-{token}")


@contextmanager
def _claimed(path: Path) -> Generator[str]:
    """A token for the hidden names of one write. Its lock is held meanwhile, and is freed if the process dies."""
    token = uuid.uuid4().hex[:8]
    file = _beside(path, "writing", token)
    lock = FileLock(file, timeout=0)
    try:
        try:
            lock.acquire()
        except (OSError, NotImplementedError):  # Some network drives have no locks.
            _remove_file(file)
        yield token
    finally:
        lock.release()
        _remove_file(file)


def _sweep(path: Path) -> None:
    """Remove the drafts of `path` that killed processes left, now that it has been written.

    A folder that was being replaced may hold the only copy of a run or of a user's files, so it is only pointed out.
    """
    hidden = re.compile(rf"\.{re.escape(path.name)}\.(?:partial|replaced|writing)-([0-9a-f]{{8}})")
    with suppress(OSError, NotImplementedError):
        tokens = {found[1] for entry in path.parent.iterdir() if (found := hidden.fullmatch(entry.name))}
        for token in sorted(tokens):
            draft, old, lock = (_beside(path, state, token) for state in ("partial", "replaced", "writing"))
            if _is_in_use(draft, lock):
                continue
            shutil.rmtree(draft, ignore_errors=True)
            _remove_file(draft)
            _remove_file(lock)
            _remove(old, [])
            if old.exists():
                announce(warning("folders.left_aside", path=path, old=old))


def _is_in_use(draft: Path, lock: Path) -> bool:
    """Whether a live process may be writing the draft. If it took no lock, only time can tell."""
    if not lock.exists():
        changed = [each.stat().st_mtime for each in (draft, *draft.rglob("*")) if each.exists()]
        return time.time() - max(changed, default=0) < _SECONDS_UNTIL_ABANDONED
    with suppress(Timeout), FileLock(lock, timeout=0):
        return False
    return True


def _write_through(path: Path, content: bytes) -> None:
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())  # Some file systems report a full disk only now.


@contextmanager
def _uninterrupted() -> Generator[None]:
    """Holds Ctrl-C, termination and a hang-up back until the block ends."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    held: list[int] = []
    handlers = {kind: signal.signal(kind, lambda number, _: held.append(number)) for kind in _ENDING_SIGNALS}
    try:
        yield
    finally:
        for kind, handler in handlers.items():
            signal.signal(kind, handler)
        if held:
            signal.raise_signal(held[0])
