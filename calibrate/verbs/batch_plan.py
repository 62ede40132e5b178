"""A batch's plan: reads it, spreads its grids into jobs, and checks every one before any is run."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from itertools import product
from math import prod
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, NonNegativeInt, TypeAdapter, ValidationError

from ...core.errors import Faults, InputError, did_you_mean
from ...core.notices import Notice, fault, note
from ..cluster.packed_study import PackedStudy
from ..inference.methods import METHODS, method_for
from ..runtime.own_files import digest
from ..studies.loading import load_study
from ..studies.settings import (
    MOST_SAMPLES,
    Likelihood,
    changed,
    check_size,
    read_toml,
    setting_faults,
    shipped_study,
    study_like,
)
from ..studies.study import Study
from ..surveillance import Selection
from .common import one_of

_MOST_RUNS = 100_000
_LONGEST_NAME = 120  # bytes
# A run's folder leaves this method unsaid. If that changed with the default, finished runs would be made again.
_UNNAMED_METHOD = "nuts"

type Grid[Value] = Annotated[
    list[Value], Field(min_length=1), BeforeValidator(lambda given: given if isinstance(given, list) else [given])
]


@dataclass(frozen=True)
class Job:
    """One run of a batch, as it is sent to a worker. `labels` tell it from the plan's other runs."""

    name: str
    labels: Mapping[str, Any]
    study: PackedStudy
    method: str
    seed: int
    samples: int | None

    @property
    def key(self) -> str:
        """A digest that changes with anything that decides the run's draws."""
        study = self.study
        inputs = (study.files, study.elsewhere, study.release, study.code, self.method, self.seed, self.samples)
        return digest(repr(inputs).encode())


class _Plan(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)

    title: str = ""
    runs: list[dict[str, Any]] = Field(min_length=1)


class _Runs(BaseModel):
    """One `[[runs]]` table. Every combination of its grids is a run; `data` is a list of files that all apply."""

    model_config = ConfigDict(extra="forbid", strict=True)

    study: Grid[str]
    name: str = ""
    method: Grid[str | None] = [None]
    likelihood: Grid[Likelihood | None] = [None]
    seeds: Grid[NonNegativeInt] = [1]
    data: Grid[str] = []
    set: dict[str, Grid[Any]] = {}
    select: dict[str, Grid[Any]] = {}
    sampler: dict[str, Any] = {}
    samples: int | None = Field(default=None, ge=1, le=MOST_SAMPLES)

    @property
    def combinations(self) -> int:
        grids = [self.study, self.method, self.likelihood, self.seeds, *self.set.values(), *self.select.values()]
        return prod(map(len, grids))


def read_plan(plan: str | Path) -> tuple[str, list[Job]]:
    """The plan's title and its jobs. Raises InputError with every fault of the plan and of each study in it."""
    file = Path(plan).expanduser()
    content = read_toml(file)
    faults = Faults()
    with faults.caught(file):
        _validate(_Plan, content)
    faults.raise_any()
    _check_count(content["runs"], file)
    jobs: list[Job] = []
    for position, table in enumerate(content["runs"], 1):
        of_table = Faults()
        with of_table.caught():
            jobs += _jobs(_validate(_Runs, table), file.parent, of_table)
        faults.add(*(_placed(each, file, position) for each in of_table.found))
    for name, count in Counter(job.name.lower() for job in jobs).items():
        if count > 1:
            faults.add(fault("batch.same_name", count=count, name=name).at(file))
    faults.raise_any()
    return content.get("title") or file.stem, jobs


def _check_count(tables: list[dict[str, Any]], plan: Path) -> None:
    """Refuse too large a plan before any study is loaded. A faulty table is reported later, with the others."""
    count = 0
    for table in tables:
        with suppress(ValidationError):
            count += _Runs(**table).combinations
    if count > _MOST_RUNS:
        raise InputError(fault("batch.too_many_runs", count=count, most=_MOST_RUNS).at(plan))


def _placed(found: Notice, plan: Path, position: int) -> Notice:
    """A fault, under the `[[runs]]` table that led to it. One in a study's own file keeps that as its place."""
    table = note("batch.runs", position=position, plan=plan if found.file else None, subject=found.subject)
    return replace(found, subject=table).at(plan)


def _validate[Kind: BaseModel](kind: type[Kind], content: Mapping[str, Any]) -> Kind:
    try:
        return kind(**content)
    except ValidationError as error:
        raise InputError(*setting_faults(error, kind)) from None


def _combinations(grids: Mapping[str, list[Any]]) -> list[dict[str, Any]]:
    return [dict(zip(grids, values, strict=True)) for values in product(*grids.values())]


def _jobs(runs: _Runs, folder: Path, faults: Faults) -> Iterator[Job]:
    """A job for each combination that has no fault."""
    combinations = product(runs.study, runs.method, _combinations(runs.set), _combinations(runs.select))
    for study, asked, chosen, selected in combinations:
        imposed = METHODS[asked].likelihood if asked in METHODS else None
        for likelihood in [None] if imposed else runs.likelihood:
            with faults.caught():
                loaded = _load(runs, folder, study, imposed or likelihood, chosen, selected)
                method = one_of("method", asked or method_for(loaded), list(METHODS))
                samples = runs.samples if METHODS[method].verb == "lhs" else None
                labels = selected | chosen
                if likelihood:
                    labels["likelihood"] = likelihood
                packed = PackedStudy.of(loaded)
                for seed in runs.seeds:
                    name = _folder_name([runs.name, loaded.name], labels, method, seed)
                    yield Job(name, {"study": loaded.name, **labels}, packed, method, seed, samples)


def _load(
    runs: _Runs,
    folder: Path,
    study: str,
    likelihood: Likelihood | None,
    chosen: dict[str, Any],
    selected: dict[str, Any],
) -> Study:
    """Load a study as the table asks. Paths are from the plan's folder."""
    beside = folder / Path(study).expanduser()
    found = beside if (beside / "study.toml").is_file() else shipped_study(study) or beside
    if not found.exists():
        raise InputError(fault("batch.unknown_study", study=study, suggestion=study_like(study)))
    data = [folder / Path(file).expanduser() for file in runs.data]
    loaded = load_study(found, data=data, select=_selection(selected), set=chosen, likelihood=likelihood)
    sampler = changed(loaded.settings.sampler, **runs.sampler)
    check_size(sampler, loaded)
    return replace(loaded, settings=changed(loaded.settings, sampler=sampler))


def _selection(selected: dict[str, Any]) -> Selection:
    known = [field.name for field in fields(Selection)]
    if unknown := [name for name in selected if name not in known]:
        raise InputError(
            *(fault("batch.unknown_selection", name=name, suggestion=did_you_mean(name, known)) for name in unknown)
        )
    try:
        # A year or a sheet may be typed as a number.
        return TypeAdapter(Selection).validate_python({name: str(value) for name, value in selected.items()})
    except ValidationError as error:
        raise InputError(*setting_faults(error, _Runs)) from None


def _folder_name(words: list[str], labels: Mapping[str, Any], method: str, seed: int) -> str:
    """A run's name, which stays the same as the plan grows."""
    parts = [*words, *(f"{key}-{value}" for key, value in labels.items())]
    if method != _UNNAMED_METHOD:
        parts.append(method)
    name = re.sub(r"[^\w.+-]+", "-", "_".join(filter(None, parts))).lstrip(".-")
    encoded = name.encode()
    if len(encoded) > _LONGEST_NAME:
        name = f"{encoded[:_LONGEST_NAME].decode(errors='ignore')}-{digest(encoded)[:8]}"
    return f"{name}_seed-{seed}"
