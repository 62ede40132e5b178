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
from ...core.notices import Notice, fault
from ...models import Parameters
from ..compiling.c_functions import compiling
from ..compiling.many_draws import ParameterDraws
from ..runtime.code_version import code_version, is_this_code
from ..studies.loading import load_study, study_files
from ..studies.model_files import notes_on
from ..studies.study import Study
from .imported_code import changed_since_import, imported_code


@dataclass(frozen=True)
class PackedStudy:
    """A study's files and notices, and what tells whether a worker would run the same code.

    `code` is a digest of prepcal's source, and `elsewhere` tells of the model's code and data outside its folder.
    """

    files: tuple[tuple[str, bytes], ...]
    notices: tuple[Notice, ...]
    release: str
    code: str
    elsewhere: tuple[Notice | str, ...]

    @classmethod
    def of(cls, study: Study) -> Self:
        module = study.settings.model.partition(":")[0]
        if module.endswith(".py"):
            _open_its_files(study)
        late = notes_on(study.model_files)
        files = tuple(study_files(study).items())
        notices = tuple(dict.fromkeys([*study.notices, *late]))
        return cls(files, notices, version("prepcal"), code_version(), (*late, *imported_code(study).values()))

    def unpack(self, scratch: str | None = None) -> Study:
        """The study. Its files lie in `scratch` for as long as it lives, since a model may open one at any time."""
        with compiling:
            return _unpack(self, scratch)


@lru_cache(maxsize=4)
def _unpack(packed: PackedStudy, scratch: str | None) -> Study:
    if not is_this_code(packed.code):
        raise InputError(fault("cluster.other_code", ours=packed.release, theirs=version("prepcal")))
    folder = Path(tempfile.mkdtemp(prefix="prepcal-", dir=scratch))
    for name, content in packed.files:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    study = replace(load_study(folder), notices=packed.notices)
    weakref.finalize(study.model, shutil.rmtree, folder, ignore_errors=True)
    if stale := changed_since_import(study):
        raise InputError(fault("cluster.stale_module", names=stale))
    return study


class _UncompiledDraws(ParameterDraws):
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
        with suppress(Exception):
            study.extra_log_likelihood(values)
        if not study.simulation.model.command:
            with suppress(Exception):
                study.predictor(values)
                list(study.model.results(study.draws(values)))
        return
    with compiling, np.errstate(all="ignore"):
        with suppress(Exception):
            study.all_fitted(_symbols(names))
        with suppress(Exception):
            list(study.model.results(_UncompiledDraws(names, values)))
