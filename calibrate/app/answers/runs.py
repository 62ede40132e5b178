"""What a screen says of a stored run beyond its report. Opening a run executes nothing."""

from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

from .... import calibrate
from ..wording import Said, said

if TYPE_CHECKING:
    from ...runs.run import Run


@lru_cache(maxsize=2)
def opened(folder: Path, _digest: str) -> "Run":
    """A run, which is kept for the next question so long as it is not replaced."""
    return calibrate.open_run(folder)


def failures_of(folder: Path) -> list[Said]:
    """Why a run cannot be trusted, with its targets and parameters in words."""
    from ....diagnostics.stored.names import Names

    run = calibrate.open_run(folder)
    return said(run.record.failures, Names.of(run))
