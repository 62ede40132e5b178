"""Files that were dropped on the Data screen, which wait there until their rows are confirmed."""

import secrets
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from ..tables.sheets import MAX_BYTES
from .projects import Project, read_json, write_json
from .typed import slug
from .wording import refusal

_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls", ".pjnz")
_ABOUT = ".about.json"


@dataclass(frozen=True)
class Upload:
    """A file that waits. `name` is the user's, which is only ever shown. A typed figure waits as a file too."""

    key: str
    name: str
    file: Path
    is_typed: bool = False


def bare_name(given: str) -> str:
    """A file's name without the folders that some browsers send."""
    return given.replace("\\", "/").rpartition("/")[2][:200]


def save(content: IO[bytes], given: str, folder: Path) -> Path:
    """Store a file in a folder, under a name of ours that resembles the one given."""
    if (size := content.seek(0, 2)) > MAX_BYTES:
        raise refusal("errors.too_large", status=413, megabytes=MAX_BYTES // 10**6)
    if not size:
        raise refusal("errors.empty_file")
    stem, _, ending = bare_name(given).rpartition(".")
    suffix = next((each for each in _SUFFIXES if each == f".{ending.lower()}"), ".csv")
    file = folder / (slug(stem or ending, "data") + suffix)
    folder.mkdir(parents=True, exist_ok=True)
    content.seek(0)
    with file.open("wb") as target:
        shutil.copyfileobj(content, target)
    return file


def receive(project: Project, content: IO[bytes], given: str, *, is_typed: bool = False) -> Upload:
    folder = project.own / "uploads" / secrets.token_hex(6)
    file = save(content, given, folder)
    write_json(folder / _ABOUT, {"name": bare_name(given), "file": file.name, "is_typed": is_typed})
    return Upload(folder.name, bare_name(given), file, is_typed)


def waiting(project: Project) -> list[Upload]:
    abouts = {file.parent: read_json(file) for file in sorted(project.own.glob(f"uploads/*/{_ABOUT}"))}
    return [
        Upload(folder.name, about["name"], folder / about["file"], about.get("is_typed", False))
        for folder, about in abouts.items()
        if about
    ]


def upload_named(project: Project, key: str) -> Upload:
    for upload in waiting(project):
        if upload.key == key:
            return upload
    raise refusal("errors.no_upload", status=404)


def discard(upload: Upload) -> None:
    shutil.rmtree(upload.file.parent, ignore_errors=True)
