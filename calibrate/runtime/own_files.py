"""Tells the files that prepcal wrote in a folder from those that a user put or changed there."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .nesting import parse_json

# Lists of the files that were added to a folder after it was written.
_LIST = ".written.json"
_LIST_IN_A_RUN = "exports/.written.json"

# By marker: a key that ours has, and the files that came with it when markers held no `file_hashes`.
_WRITTEN_WITH = {
    "run.json": ("format_version", ("posterior.nc", "parameters.csv", "targets.csv", "outcomes.csv", "report.html")),
    "comparison.json": ("agree", ("comparison.csv", "comparison.html")),
    "surveys.json": ("candidates", ("surveys.csv", "sizes.csv", "surveys.html")),
    "validation.json": ("replicates", ("validation.csv", "ranks.csv", "validation.html")),
}
_SECONDS_TO_WRITE = 2


def digest(content: bytes) -> str:
    """The SHA-256 by which a file is known to be unchanged."""
    return hashlib.sha256(content).hexdigest()


def hashes_of(files: Mapping[str, bytes]) -> dict[str, str]:
    """The digest of each file, by its name."""
    return {name: digest(content) for name, content in files.items()}


def with_hashes(files: Mapping[str, bytes], marker: str) -> Mapping[str, bytes]:
    """The files, with the hashes of the others in their marker, if it is JSON and has none yet."""
    if marker not in _WRITTEN_WITH or not (info := _parsed(files[marker])) or "file_hashes" in info:
        return files
    others = {name: content for name, content in files.items() if name != marker}
    return others | {marker: (json.dumps(info | {"file_hashes": hashes_of(others)}, indent=2) + "\n").encode()}


def listed_too(folder: Path, files: Mapping[str, bytes]) -> tuple[Path, bytes]:
    """The place and content of the list of files that were added to a folder, with these among them."""
    place = folder / (_LIST_IN_A_RUN if (folder / "run.json").is_file() else _LIST)
    return place, json.dumps(_mapping_in(place) | hashes_of(files), indent=2).encode()


def own_files(folder: Path) -> set[Path]:
    """The files that are still as prepcal wrote them. Any doubt makes a file the user's."""
    own: set[Path] = set()
    hashes: list[tuple[str, Any]] = []
    for place in (folder / _LIST, folder / _LIST_IN_A_RUN):
        if listed := _mapping_in(place):
            own.add(place)
            hashes += listed.items()
    for marker, (key, names) in _WRITTEN_WITH.items():
        info = _mapping_in(folder / marker)
        if key not in info:
            continue
        own.add(folder / marker)
        if "hashes" in _mapping_in(folder / "job.json"):
            own.add(folder / "job.json")
        hashes += [(f"inputs/{name}", each) for name, each in _mapping(info.get("input_hashes")).items()]
        hashes += _mapping(info.get("file_hashes")).items()
        if "file_hashes" not in info:
            written = (folder / marker).stat().st_mtime + _SECONDS_TO_WRITE
            own |= {file for name in names if (file := folder / name).is_file() and file.stat().st_mtime <= written}
    own |= {folder / name for name, each in hashes if _has_digest(folder / name, each)}
    # No link is ours, nor is anything that one leads to, or that a list names outside the folder.
    return {file for file in own if _lies_in(file, folder)}


def unlisted_exports(folder: Path) -> set[Path]:
    """What looks like a run's exports, and is on no list. They may have been edited, so are never deleted."""
    exports = folder / "exports"
    workbook = exports / "tables.xlsx"
    if not workbook.is_file():
        return set()
    listed = _mapping_in(folder / _LIST_IN_A_RUN)
    drawn = [file for file in exports.glob("*.svg") if file.with_suffix(".png").is_file()]
    found = [workbook, *drawn, *(file.with_suffix(".png") for file in drawn)]
    return {file for file in found if f"exports/{file.name}" not in listed}


def _lies_in(file: Path, folder: Path) -> bool:
    return file.is_relative_to(folder) and file.resolve() == folder.resolve() / file.relative_to(folder)


def _has_digest(file: Path, expected: Any) -> bool:
    try:
        return file.is_file() and digest(file.read_bytes()) == expected
    except OSError:
        return False


def _mapping_in(file: Path) -> dict[str, Any]:
    try:
        return _parsed(file.read_bytes())
    except OSError:
        return {}


def _parsed(content: bytes) -> dict[str, Any]:
    try:
        return _mapping(parse_json(content))
    except ValueError:
        return {}


def _mapping(content: Any) -> dict[str, Any]:
    return content if isinstance(content, dict) else {}
