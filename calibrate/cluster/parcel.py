"""A study packed to travel, so that a worker needs no shared disk."""

import shutil
import tempfile
import weakref
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, Self

import numpy as np
import pytensor.tensor as pt

from ...core.errors import InputError
from ...models import Parameters
from ..compiling.c_functions import compiling
from ..compiling.many_draws import ParameterDraws
from ..studies.files import study_files
from ..studies.loading import load_study
from ..studies.model_files import notes_on
from ..studies.study import Study
from .code_version import code_running, code_version


@dataclass(frozen=True)
class Parcel:
    """`code` is a digest of prepcal's source, and `elsewhere` tells of the model's code and data outside its folder."""

    files: tuple[tuple[str, bytes], ...]
    notes: tuple[str, ...]
    release: str
    code: str
    elsewhere: tuple[str, ...]

    @classmethod
    def of(cls, study: Study) -> Self:
        module = study.settings.model.partition(":")[0]
        if module.endswith(".py"):
            _open_its_files(study)
        late = notes_on(study.model_files)
        installed = [code_version(module)] if ":" in study.settings.model and not module.endswith(".py") else []
        files, notes = tuple(study_files(study).items()), tuple(dict.fromkeys([*study.notes, *late]))
        return cls(files, notes, version("prepcal"), code_version(), (*late, *installed))

    def unpacked(self, scratch: str | None = None) -> Study:
        """Its files lie in `scratch` for as long as the study lives, since a model may open one at any time."""
        with compiling:
            return _unpacked(self, scratch)


@lru_cache(maxsize=4)
def _unpacked(parcel: Parcel, scratch: str | None) -> Study:
    if parcel.release != version("prepcal"):
        raise InputError(
            f"a worker has prepcal {version('prepcal')}, not {parcel.release}. Install one version on all."
        )
    if parcel.code != code_running():
        raise InputError("a worker's copy of prepcal differs from this one. Install one on all, and restart them.")
    folder = Path(tempfile.mkdtemp(prefix="prepcal-", dir=scratch))
    for name, content in parcel.files:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    study = replace(load_study(folder), notes=parcel.notes)
    weakref.finalize(study.model, shutil.rmtree, folder, ignore_errors=True)
    return study


class _Sketch(ParameterDraws):
    """Draws on which a graph is built and never compiled, so that every answer is made up."""

    def evaluate(self, graph: Any, /, **inputs: float | np.ndarray) -> Any:
        def made_up(part: Any) -> np.ndarray:
            return np.ones((len(self), *(size or 1 for size in pt.as_tensor(part).type.shape)))

        symbols = {name: pt.tensor(shape=np.shape(value)[1:], dtype="float64") for name, value in inputs.items()}
        answer = graph(_symbols(self._names), **symbols)
        return {key: made_up(part) for key, part in answer.items()} if isinstance(answer, Mapping) else made_up(answer)


def _symbols(names: list[str]) -> Parameters:
    return Parameters(names, pt.tensor(shape=(len(names),), dtype="float64"))


def _open_its_files(study: Study) -> None:
    """Go through the model's code once, for the files whose names it works out. The worker reports any fault."""
    names = list(study.priors.names)
    values = study.priors.from_normals(np.random.default_rng(0).normal(size=(16, len(study.priors.free))))
    if study.simulation:
        if not study.simulation.model.command:
            with suppress(Exception):
                study.predictor(values)
                list(study.model.results(study.draws(values)))
        return
    with compiling, np.errstate(all="ignore"):
        with suppress(Exception):
            study.predict(_symbols(names))
        with suppress(Exception):
            list(study.model.results(_Sketch(names, values)))
