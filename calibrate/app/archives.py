"""A project as one zip, and back. A zip comes from somebody else, so nothing in it is taken on trust."""

import os
import re
import stat
import time
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path, PurePosixPath
from typing import IO

from ...core.errors import InputError
from ..runtime.folders import replace_file
from ..studies.settings import read_toml
from .projects import AWAITS_AGREEMENT, OWN, Project
from .wording import refusal

MOST_UNPACKED = 2_000_000_000
MOST_FILES = 20_000
# Draws hardly shrink, and tables by a factor of ten or so.
_MOST_INFLATION = 100
_ALWAYS_ALLOWED = 50_000_000
_PIECE = 1 << 20
_DATA = {".csv", ".tsv", ".txt", ".xlsx", ".xls", ".toml", ".json", ".nc", ".md", ".pjnz", ".png", ".pdf", ".docx"}
_PAGES = {".html", ".htm", ".xhtml", ".svg"}
_UNSAFE_PART = re.compile(r'[<>:"|?*\x00-\x1f]|[. ]$|~\d|^(?:con|prn|aux|nul|com\d|lpt\d)(?:\.|$)', re.IGNORECASE)


def pack(files: Iterable[tuple[Path, str]], out: IO[bytes]) -> None:
    """Write files into a zip, each under its name there."""
    with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED, compresslevel=1, strict_timestamps=False) as archive:
        for file, name in files:
            archive.write(file, name)


def project_files(project: Project) -> Iterator[tuple[Path, str]]:
    """All that another machine needs: the study, its data files, its runs and its plan."""
    for folder, folders, names in project.path.walk():
        is_environment = "pyvenv.cfg" in names
        folders[:] = [] if is_environment else sorted(each for each in folders if not each.startswith((".", "__")))
        for file in [] if is_environment else (folder / name for name in sorted(names)):
            if not file.name.startswith((".", "~$")) and not file.is_symlink():
                yield file, f"{project.key}/{file.relative_to(project.path).as_posix()}"


def unpack(packed: IO[bytes], folder: Path) -> None:
    """Unpack the study in a zip into a new folder, without its pages or hidden files, and mark any code in it."""
    try:
        size = packed.seek(0, os.SEEK_END)
        with zipfile.ZipFile(packed) as archive:
            for entry, path in _entries(archive, size):
                _extract(archive, entry, folder / path)
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError, ValueError):
        raise refusal("archives.damaged") from None
    except (FileExistsError, NotADirectoryError, IsADirectoryError):
        raise refusal("archives.clashing_names") from None
    if holds_code(folder):
        replace_file(folder / OWN / AWAITS_AGREEMENT, b"")


def _entries(archive: zipfile.ZipFile, packed_size: int) -> Iterator[tuple[zipfile.ZipInfo, PurePosixPath]]:
    """Each file to unpack, with its path within the study. Every name and size is checked before the first."""
    entries = [entry for entry in archive.infolist() if not entry.filename.endswith(("/", "\\"))]
    allowed = min(MOST_UNPACKED, _ALWAYS_ALLOWED + _MOST_INFLATION * packed_size)
    # Python reads no more of an entry than the size that it declares.
    if len(entries) > MOST_FILES or sum(entry.file_size for entry in entries) > allowed:
        raise refusal("archives.too_large", status=413)
    paths = {entry: _safe_path(entry) for entry in entries}
    paths = {entry: path for entry, path in paths.items() if not any(part.startswith(".") for part in path.parts)}
    studies = sorted((path.parent for path in paths.values() if path.name == "study.toml"), key=lambda p: len(p.parts))
    if not studies:
        raise refusal("archives.no_study")
    top = studies[0]
    if not all(study.is_relative_to(top) for study in studies):
        raise refusal("archives.several_studies")
    for entry, path in paths.items():
        if path.is_relative_to(top) and not _is_rebuilt(inner := path.relative_to(top)):
            yield entry, inner


def _safe_path(entry: zipfile.ZipInfo) -> PurePosixPath:
    path = PurePosixPath(entry.filename.replace("\\", "/"))
    is_plain = entry.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
    if not is_plain:
        raise refusal("archives.damaged")  # Python inflates the other kinds with no bound.
    if path.is_absolute() or stat.S_ISLNK(entry.external_attr >> 16) or any(map(_UNSAFE_PART.search, path.parts)):
        raise refusal("archives.unsafe_name", name=entry.filename[:80])
    return path


def _is_rebuilt(path: PurePosixPath) -> bool:
    """Whether it is a page, or something else that this machine makes afresh from the runs."""
    parts = [part.lower() for part in path.parts]
    is_export = "exports" in parts[1:3] and "inputs" not in parts
    return path.suffix.lower() in _PAGES or parts[0] == "comparisons" or is_export or "__pycache__" in parts


def _extract(archive: zipfile.ZipFile, entry: zipfile.ZipInfo, file: Path) -> None:
    file.parent.mkdir(parents=True, exist_ok=True)
    with archive.open(entry) as source, file.open("xb") as target:
        while piece := source.read(_PIECE):
            target.write(piece)
    made = min(time.mktime((*entry.date_time, 0, 0, -1)), time.time())  # Runs are listed by their age.
    os.utime(file, (made, made))


def holds_code(folder: Path) -> bool:
    """Whether fitting the study, or carrying on from any of its runs, could run anything but prepcal."""
    return bool(code_files(folder) or foreign_models(folder))


def code_files(folder: Path) -> list[Path]:
    """The files that are not plainly data."""
    files = (file for file in sorted(folder.rglob("*")) if file.is_file() and OWN not in file.relative_to(folder).parts)
    return [file for file in files if file.suffix.lower() not in _DATA | _PAGES and not file.name.startswith(".")]


def foreign_models(folder: Path) -> list[str]:
    """The models that its settings name, other than built-in ones. Settings that cannot be read count as one."""
    models = []
    for file in folder.rglob("study.toml", case_sensitive=False):
        try:
            models.append(str(read_toml(file).get("model")))
        except InputError:
            models.append(file.relative_to(folder).as_posix())
    return sorted({model for model in models if not model.isidentifier()})
