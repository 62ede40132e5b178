"""Calls a simulator that is a program in any language, with a batch of draws at a time."""

import csv
import io
import os
import re
import shutil
import subprocess
import time
import weakref
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ....core.notices import fault, note
from ....models import ModelError, Simulator
from ....models.parameters import entries_of
from ..model_files import ModelFiles, is_part_of_study, plain_path
from .calls import SECONDS_BETWEEN_CHECKS, SEED, Answer, Batch, Check, Crash, ended, start, stop, too_late
from .reaper import scratch_folder

_MISSING = {"", "na", "n/a", ".", "null", "none", "missing"}
_QUOTED = re.compile(rb"""(?=["']([^"'\r\n\0]{1,200})["'])""")
_IMPORTED = re.compile(rb"^\s*(?:from|import)\s+(\w+)", re.MULTILINE)
_LARGEST_SCRIPT = 1_000_000


class CommandCaller:
    """Runs a command among copies of the model's `files`. It reads CSV files of draws and queries, and writes one."""

    def __init__(self, model: Simulator, files: Mapping[str, bytes], folder: Path | None) -> None:
        self.seconds = (min(1.0, model.time_limit / 4), min(60.0, model.time_limit / 4))
        self._command = [os.fspath(part) for part in model.command]
        if folder:
            self._command = [_as_path_to_copy(part, folder) for part in self._command]
        self._names = list(entries_of(model.parameters))
        self._limit = model.time_limit
        self._files = dict(files)
        self._idle: list[Path] = []

    def __call__(self, batch: Batch, check: Check, /) -> Answer:
        place = self._free_folder()
        started = time.perf_counter()
        try:
            values, crashes = self._by_halves(place, batch, check)
        finally:
            self._idle.append(place)
        return Answer(values, crashes, time.perf_counter() - started)

    def _by_halves(self, place: Path, batch: Batch, check: Check) -> tuple[np.ndarray, list[Crash]]:
        """Run a batch, and if it fails, each of its halves.

        Only a draw that fails alone is rejected, so the answers do not depend on how draws were batched.
        """
        answer = self._run(place, batch, check)
        if not isinstance(answer, Crash):
            return answer, []
        if len(batch.rows) == 1:
            return batch.blank(), [answer._replace(row=0)]
        middle = len(batch.rows) // 2
        first, crashes = self._by_halves(place, batch.take(slice(middle)), check)
        second, later = self._by_halves(place, batch.take(slice(middle, None)), check)
        crashes += [each if each.row is None else each._replace(row=middle + each.row) for each in later]
        return np.concatenate([first, second]), crashes or [answer]

    def _run(self, place: Path, batch: Batch, check: Check) -> np.ndarray | Crash:
        draws, queries, values, log = (place / name for name in ("draws.csv", "queries.csv", "values.csv", "log"))
        _write_batch(batch, self._names, draws, queries)
        values.unlink(missing_ok=True)
        arguments = [self._program(place / "study"), *self._command[1:], *map(str, (draws, queries, values))]
        with log.open("wb") as output:
            try:
                process = start(
                    arguments, {}, cwd=place / "study", stdin=subprocess.DEVNULL, stdout=output, stderr=output
                )
            except OSError as error:
                not_started = fault("simulator.program_not_started", program=self._command[0], reason=error.strerror)
                raise ModelError(not_started) from None
        deadline = time.perf_counter() + self._limit
        try:
            while process.poll() is None:
                check()
                if time.perf_counter() > deadline:
                    return too_late(self._limit)
                with suppress(subprocess.TimeoutExpired):
                    process.wait(SECONDS_BETWEEN_CHECKS)
        finally:
            stop(process)
        if process.returncode:
            return Crash(None, ended(process.returncode, log))
        try:
            return read_values(values, len(batch.rows), len(batch.queries))
        except ModelError as error:
            (reason,) = error.notices
            if log.stat().st_size:
                reason = note("simulator.bad_output", reason=reason, ending=ended(0, log))
            return Crash(None, reason)

    def _program(self, folder: Path) -> str:
        name = self._command[0]
        if Path(name).as_posix() in self._files:
            (folder / name).chmod(0o700)
            return str(folder / name)
        if found := shutil.which(name):
            return str(Path(found).absolute())
        raise ModelError(fault("simulator.program_not_found", program=name))

    def _free_folder(self) -> Path:
        """A folder that no other call is using, so that their scratch files do not meet."""
        with suppress(IndexError):
            return self._idle.pop()
        place = scratch_folder()
        weakref.finalize(self, shutil.rmtree, place, ignore_errors=True)
        (place / "study").mkdir()
        for name, content in self._files.items():
            file = place / "study" / name
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_bytes(content)
        return place


def _write_batch(batch: Batch, names: Sequence[str], draws: Path, queries: Path) -> None:
    rows = ([*row, seed] for row, seed in zip(batch.rows.tolist(), batch.seeds.tolist(), strict=True))
    _write_csv(draws, [*names, SEED], rows)
    _write_csv(
        queries, ["measure", "group", "start", "end"], ([q.measure, q.group, q.start, q.end] for q in batch.queries)
    )


def _write_csv(file: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    with file.open("w", encoding="utf-8", newline="") as stream:
        csv.writer(stream, lineterminator="\n").writerows([header, *rows])


def read_values(file: Path, draws: int, queries: int) -> np.ndarray:
    """The values that a command wrote: a header, whatever it says, and then a row for each draw.

    Raises ModelError if that is not what is there.
    """
    if not file.is_file():
        raise ModelError(fault("simulator.no_values"))
    content = file.read_bytes()
    text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", errors="replace")
    lines = text.replace("\r\r\n", "\n").splitlines()
    if len(lines) > draws + 1 or queries > 1:  # Else a blank line is a missing value.
        lines = [line for line in lines if line.strip()]
    if len(lines) != draws + 1:
        raise ModelError(fault("simulator.wrong_lines", lines=len(lines), draws=draws))
    delimiter = next((mark for mark in ";\t" if mark in lines[1]), ",")
    try:
        header, *rows = (row or [""] for row in csv.reader(io.StringIO("\n".join(lines) + "\n"), delimiter=delimiter))
    except csv.Error as error:
        raise ModelError(fault("simulator.not_csv", reason=str(error))) from None
    # R and pandas put the rows' names first, under a blank heading or none.
    has_unheaded_names = len(header) == queries and len(rows[0]) == queries + 1 and delimiter != ","
    first = 1 if has_unheaded_names or not header[0].strip() else 0
    if wrong := [len(row) - first for row in rows if len(row) - first != queries]:
        raise ModelError(fault("simulator.wrong_row", count=wrong[0], queries=queries))
    return np.array([[_number(cell, delimiter) for cell in row[first:]] for row in rows])


def _number(cell: str, delimiter: str) -> float:
    if cell.strip().lower() in _MISSING:
        return np.nan
    try:
        return float(cell.replace(",", ".") if delimiter == ";" else cell)
    except ValueError:
        raise ModelError(fault("simulator.not_a_number", text=cell[:40])) from None


def keep_scripts(model: Simulator, files: ModelFiles) -> None:
    """Add to `files` those that the command names, those that they name in turn, and those that the model lists.

    A command runs among copies of these alone, so a run's own are enough.
    """
    waiting = [files.folder / part for part in model.command]
    for file in waiting[1:]:
        if _is_file(file) and not is_part_of_study(plain_path(file), files.folder):
            files.note_outside(plain_path(file))
    for pattern in model.files:
        is_relative = pattern and not Path(pattern).anchor
        matches = map(plain_path, files.folder.glob(pattern)) if is_relative else ()
        found = [each for each in matches if is_part_of_study(each, files.folder)]
        if not found:
            raise ModelError(fault("simulator.no_file_matches", pattern=pattern, folder=files.folder))
        waiting += [file for each in found for file in (each, *each.rglob("*"))]
    seen = set()
    while waiting:
        file = plain_path(waiting.pop())
        if file in seen or not (is_part_of_study(file, files.folder) and _is_file(file)):
            continue
        seen.add(file)
        files.opened(str(file), is_written=False)
        if file.stat().st_size < _LARGEST_SCRIPT and file.suffix.lower() not in (".csv", ".tsv"):
            waiting += [place / name for name in _names_in(file.read_bytes()) for place in (files.folder, file.parent)]


def _as_path_to_copy(argument: str, folder: Path) -> str:
    """A full path to one of the study's files, as the path to its copy."""
    file = plain_path(Path(argument))
    is_ours = Path(argument).is_absolute() and is_part_of_study(file, folder) and _is_file(file)
    return file.relative_to(folder).as_posix() if is_ours else argument


def _names_in(script: bytes) -> set[str]:
    """What may be files' names in a script of any language: its quoted texts, and the modules that it imports."""
    names = [*_QUOTED.findall(script), *(name + b".py" for name in _IMPORTED.findall(script))]
    return {re.sub(r"\\+", "/", name.decode(errors="replace")) for name in names}


def _is_file(path: Path) -> bool:
    with suppress(OSError, ValueError):
        return path.is_file()
    return False
