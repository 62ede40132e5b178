"""One run of a batch: what is sent to a worker, what it does there, and how a finished one is known."""

import gc
import json
import tempfile
import threading
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, get_args

from distributed import get_worker

from ....core.errors import InputError
from ....diagnostics.comparing.comparison import quantities_of
from ....diagnostics.stored.names import Names
from ....diagnostics.text.json_text import as_json
from ...cluster.parcel import Parcel
from ...runs.rescue import UNFINISHED
from ...runs.run import Run
from ...runtime.cores import limited_to
from ...runtime.own_files import digest
from ..fit import fit
from ..lhs import lhs

RECEIPT = "job.json"


def _choices(annotation: Any) -> list[str]:
    """The texts in a `Literal`, through any alias or union."""
    parts = get_args(getattr(annotation, "__value__", annotation))
    return [text for part in parts for text in ([part] if isinstance(part, str) else _choices(part))]


METHODS = (*_choices(fit.__annotations__["method"]), "lhs")

# Compiling, plotting and HDF5 are not safe in threads, so a worker gives all its threads to one run at a time.
_one_run = threading.Lock()


@dataclass(frozen=True)
class Job:
    """`labels` tell it from the plan's other runs."""

    name: str
    labels: Mapping[str, Any]
    parcel: Parcel
    method: str
    seed: int
    samples: int | None

    @property
    def key(self) -> str:
        """Changes with anything that decides the run's draws."""
        parcel = self.parcel
        inputs = parcel.files, parcel.elsewhere, parcel.release, parcel.code, self.method, self.seed, self.samples
        return digest(repr(inputs).encode())


@dataclass(frozen=True)
class Unfinished:
    """A run that failed after sampling, with the files that hold its draws."""

    reason: str
    files: dict[str, bytes]


def reason_for(error: BaseException) -> str:
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"


def run_job(job: Job) -> dict[str, bytes] | Unfinished:
    """On a worker: the run's files, by their paths in its folder."""
    with _one_run, limited_to(get_worker().state.nthreads), tempfile.TemporaryDirectory() as folder:
        study, out = job.parcel.unpacked(get_worker().local_directory), Path(folder, "run")
        method: Any = job.method
        try:
            if method == "lhs":
                run = lhs(study, out, samples=job.samples, seed=job.seed)
            else:
                run = fit(study, out, method=method, seed=job.seed)
        except Exception as error:
            if not (kept := _files_in(out.with_name(out.name + UNFINISHED))):
                raise
            return Unfinished(reason_for(error).partition("The draws are kept")[0].strip(), kept)
        files = _files_in(out)
        files[RECEIPT] = as_json(_receipt(job, run, files))
        del run
        gc.collect()  # Trees of draws hold cycles, and would pile up from run to run.
        return files


def _files_in(folder: Path) -> dict[str, bytes]:
    return {file.relative_to(folder).as_posix(): file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def _receipt(job: Job, run: Run, files: Mapping[str, bytes]) -> dict[str, Any]:
    words = Names.of(run)
    headlines = [
        {"outcome": key.name, "cell": key.cell, "label": quantity.label, "unit": quantity.unit}
        | {"words": words.cell(key.name, key.cell)}
        | dict(zip(("median", "low", "high"), quantity.summary().tolist(), strict=True))
        for key, quantity in quantities_of(run).items()
        if quantity.headline
    ]
    # `prepcal report` may rebuild the report.
    hashes = {name: digest(content) for name, content in files.items() if name != "report.html"}
    verdict = {name: run.info[name] for name in ("converged", "failures", "ess_min", "rhat_max")}
    verdict["failures"] = [*map(words.reworded, verdict["failures"])]
    seconds = round(sum(run.info["seconds"].values()), 1)
    return {"key": job.key, "hashes": hashes, **verdict, "seconds": seconds, "headlines": headlines}


def receipt_in(folder: Path, job: Job) -> dict[str, Any] | None:
    """If the folder holds this job's run, whole and from the same inputs."""
    try:
        receipt = json.loads((folder / RECEIPT).read_bytes())
        hashes = receipt.pop("hashes").items()
        if receipt.pop("key") == job.key and all(digest((folder / name).read_bytes()) == h for name, h in hashes):
            return receipt
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        pass
    return None
