"""What every sampler is given, and what each must do."""

import hashlib
import io
import shutil
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Protocol, Self
from zipfile import BadZipFile

import numpy as np

from ...core.notices import note
from ..cluster.workers import Workers, on_this_machine
from ..runtime.code_version import code_version
from ..runtime.folders import replace_file
from ..runtime.progress import Progress
from ..studies.study import Study
from .optima import Findings
from .sample import MethodResult

type Piece = dict[str, np.ndarray]  # One chain or population of particles, as its sampler left it.

# A quicker chain is sampled again.
SECONDS_WORTH_KEEPING = 5.0


class Sampler(Protocol):
    """A method of sampling. It is made from a `Job`, and keeps what it learns from one attempt to the next."""

    def attempt(self, study: Study, found: Findings) -> MethodResult:
        """Draws, with their `normals` and the gate's verdict. `details["evaluations"]` counts this attempt's alone."""
        ...

    def try_harder(self, result: MethodResult) -> bool:
        """Prepare to do better than that, and say whether there is any hope of it."""
        ...


@dataclass(frozen=True)
class Checkpoints:
    """Keeps a long fit's finished chains beside its destination, until the run is written.

    A chain is filed under all that decides its draws, prepcal's own code included, so that no other is ever met. With
    no `folder`, none is kept.
    """

    folder: Path | None = None
    progress: Progress = field(default_factory=Progress)

    @classmethod
    def beside(cls, run: Path, progress: Progress) -> Self:
        return cls(run.with_name(f".{run.name}.chains"), progress)

    def load(self, inputs: bytes, seed: int) -> Piece | None:
        if self.folder is None:
            return None
        try:
            with np.load(io.BytesIO((self.folder / self._file_name(inputs, seed)).read_bytes())) as stored:
                chain = dict(stored)
        except (OSError, ValueError, EOFError, BadZipFile):
            return None
        self.progress.say(note("sampling.resuming"))
        return chain

    def save(self, inputs: bytes, seed: int, chain: Piece, seconds: float) -> None:
        if self.folder is None or seconds < SECONDS_WORTH_KEEPING:
            return
        content = io.BytesIO()
        np.savez(content, **chain)  # pyright: ignore[reportArgumentType]
        with suppress(OSError):  # The fit can go on without it.
            replace_file(self.folder / self._file_name(inputs, seed), content.getvalue())

    def discard(self) -> None:
        if self.folder is not None:
            shutil.rmtree(self.folder, ignore_errors=True)

    def _file_name(self, inputs: bytes, seed: int) -> str:
        key = inputs + f"{seed} {self._code}".encode()
        return f"{hashlib.sha256(key).hexdigest()[:32]}.npz"

    @cached_property
    def _code(self) -> str:
        """The digest of the source, taken once: it visits every file, and a fit has dozens of pieces."""
        return code_version()


@dataclass(frozen=True)
class Job:
    """What a sampler works with: its random numbers, where it reports, where it keeps chains, and who does the work."""

    rng: np.random.Generator
    progress: Progress = field(default_factory=Progress)
    checkpoints: Checkpoints = field(default_factory=Checkpoints)
    workers: Workers = on_this_machine
