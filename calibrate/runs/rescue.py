"""Keeps a fit's draws when something fails after sampling."""

import errno
import tempfile
from collections.abc import Generator, Mapping
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

import numpy as np
import pandas as pd

from ...core.errors import InputError
from ...diagnostics.text.csv_text import as_csv
from ..inference.sample import MethodResult
from ..runtime.folders import Destination
from ..studies.files import study_files
from ..studies.study import Study
from ..studies.user_model import model_faults

UNFINISHED = "-unfinished"
RUN_FILES = "run_files"
"""The attribute under which an error carries the files of a run that was made and not written."""


@contextmanager
def draws_kept(study: Study, sample: MethodResult, destination: Destination) -> Generator[None]:
    """If the block fails, the run, or else its draws, are written elsewhere, and the error says where."""
    try:
        with model_faults():
            yield
    except Exception as error:
        files = vars(error).pop(RUN_FILES, None) or _bare_draws(study, sample)
        raise with_files_kept(error, files, destination.path) from error.__cause__


def with_files_kept(error: BaseException, files: Mapping[str, bytes], path: Path) -> BaseException:
    """Write the files beside `path`, or else among the temporary files, and give an error that says where."""
    is_full = isinstance(error, OSError) and errno.errorcode.get(error.errno or 0) in ("ENOSPC", "EDQUOT")
    told = "The draws could not be kept anywhere"
    for beside in [False] if is_full else [True, False]:
        with suppress(OSError, InputError):
            parent = path.parent if beside else Path(tempfile.mkdtemp(prefix="prepcal-"))
            names = (f"{path.name}{UNFINISHED}{f'-{number}' if number > 1 else ''}" for number in count(1))
            place = next(parent / name for name in names if not (parent / name).exists())
            Destination(place, False, "run.json" if "run.json" in files else "draws.csv").write(files)
            told = f"The draws are kept in {place / 'draws.csv'}"
            if "run.json" in files:
                told = f"The draws are kept, as a run, in {place}"
            break
    if isinstance(error, InputError):
        return InputError(*error.faults, f"{told}.")
    if isinstance(error, OSError):
        where = f": '{error.filename}'" if error.filename else ""
        return OSError(*filter(None, [error.errno]), f"{error.strerror or error}{where}. {told}")
    error.add_note(f"{told}.")
    return error


def _bare_draws(study: Study, sample: MethodResult) -> dict[str, bytes]:
    values = sample.chains.values
    places = np.indices(values.shape[:2]).reshape(2, -1).T
    table = pd.concat(
        [
            pd.DataFrame(places, columns=pd.Index(["chain", "draw"])),
            pd.DataFrame(values.reshape(-1, values.shape[-1]), columns=pd.Index(study.priors.names)),
        ],
        axis=1,
    )
    files = {"draws.csv": as_csv(table, trusted=not sample.verdict.failures)}
    with suppress(Exception):  # This may be what failed.
        files |= {f"inputs/{name}": content for name, content in study_files(study).items()}
    return files
