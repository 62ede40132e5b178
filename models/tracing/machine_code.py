"""Keeps machine code on disk: a file for each function, checked when it is read, in a folder of bounded size.

Numba's own files share an index, which two processes can leave naming the wrong code, and it runs a damaged file as it
finds it. Ours are each written whole and never changed, so they need no lock, and any may be deleted at any time.
"""

import os
import pickle
import time
import uuid
from contextlib import suppress
from hashlib import sha256
from pathlib import Path
from typing import Any

MOST_BYTES = 500e6
MOST_DAYS_UNUSED = 90

PREFIX = "prepcal_"
"""In the name of each file of ours. The folder is PyTensor's, and holds other programs' code too."""

_SECONDS_BETWEEN_TRIMS = 60
_CHECKSUM_BYTES = sha256().digest_size


class CodeFolder:
    """A folder of pickles, by name."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._next_trim = 0.0

    def load(self, name: str) -> Any:
        """What was saved under this name, or None if it is missing or damaged."""
        file = self._file(name)
        try:
            content = file.read_bytes()
        except OSError:
            return None
        pickled = content[_CHECKSUM_BYTES:]
        if content[:_CHECKSUM_BYTES] != _checksum(name, pickled):
            return None
        with suppress(OSError):
            os.utime(file)  # Many file systems keep no time of last reading.
        return pickle.loads(pickled)

    def save(self, name: str, pickled: bytes) -> None:
        """Keep a pickle if the disk allows. Only this makes the folder grow, so only this trims it."""
        draft = self._path / f"{PREFIX}{uuid.uuid4().hex}.partial"
        with suppress(OSError):
            try:
                draft.write_bytes(_checksum(name, pickled) + pickled)
                draft.replace(self._file(name))
            finally:
                draft.unlink(missing_ok=True)
        if time.monotonic() >= self._next_trim:
            self._next_trim = time.monotonic() + _SECONDS_BETWEEN_TRIMS
            self._trim()

    def _file(self, name: str) -> Path:
        return self._path / f"{PREFIX}{sha256(name.encode()).hexdigest()}.nbc"

    def _trim(self) -> None:
        """Delete those of our files that have long been unused, and then the least recently used until the rest fit."""
        files = []
        for file in self._path.glob(f"*{PREFIX}*"):
            with suppress(OSError):  # Another process may be trimming too.
                status = file.stat()
                files.append((status.st_mtime, status.st_size, file))
        oldest = time.time() - MOST_DAYS_UNUSED * 86_400
        total = 0
        for used, size, file in sorted(files, reverse=True):
            total += size
            if used < oldest or total > MOST_BYTES:
                with suppress(OSError):
                    file.unlink()


def _checksum(name: str, pickled: bytes) -> bytes:
    """It covers the name, so that one function's file cannot pass for another's."""
    return sha256(name.encode() + pickled).digest()
