"""The one test of "the same code": a digest of the source, since an edit can leave the version number as it was."""

from collections.abc import Iterable
from functools import cache, lru_cache
from pathlib import Path

from .own_files import digest


def code_version() -> str:
    """A digest of prepcal as it is on disk."""
    return version_of(file for folder in _own_folders() for file in sources_in(folder))


def sources_in(folder: Path) -> list[Path]:
    return sorted(folder.rglob("*.py"), key=Path.as_posix)


def version_of(files: Iterable[Path]) -> str:
    """A digest of these files as they are on disk."""
    return _digest_of(tuple((file, (status := file.stat()).st_mtime_ns, status.st_size) for file in files))


def is_this_code(code: str | None) -> bool:
    """Whether a stored or sent digest is that of the code which this process runs."""
    return code == code_version() == _first_seen()


@cache
def _first_seen() -> str:
    """A process, such as a worker, goes on running the code that it first imported."""
    return code_version()


def _own_folders() -> list[Path]:
    return [Path(__file__).parents[2] / name for name in ("calibrate", "core", "diagnostics", "models", "priors")]


@lru_cache(maxsize=32)
def _digest_of(stamps: tuple[tuple[Path, int, int], ...]) -> str:
    return digest(b"\0".join(file.read_bytes().replace(b"\r\n", b"\n") for file, *_ in stamps))
