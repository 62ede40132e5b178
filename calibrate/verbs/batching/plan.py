"""Reads a plan, spreads its grids into jobs, and checks every one before any is run."""

import hashlib
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import fields, replace
from itertools import product
from math import prod
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, NonNegativeInt, TypeAdapter, ValidationError

from ....core.errors import Faults, InputError
from ...cluster.parcel import Parcel
from ...runtime.errors import suggest
from ...studies.loading import load_study
from ...studies.settings import Likelihood, changed, describe_faults, read_toml, shipped_studies
from ...studies.study import Study
from ...surveillance import Selection
from ..common import one_of
from .job import METHODS, Job

MOST_RUNS = 100_000
_LONGEST_NAME = 120

type Grid[Value] = Annotated[
    list[Value], Field(min_length=1), BeforeValidator(lambda given: given if isinstance(given, list) else [given])
]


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
    samples: int | None = Field(default=None, ge=1)


def read_plan(plan: str | Path) -> tuple[str, list[Job]]:
    """Its title and its jobs. Raises InputError with every fault of the plan and of each study in it."""
    file, faults, jobs = Path(plan).expanduser(), Faults(), []
    content = read_toml(file)
    with faults.caught(str(file)):
        _validated(_Plan, content)
    faults.raise_any()
    for position, table in enumerate(content["runs"], 1):
        where = f"{file}, [[runs]] {position}"
        with faults.caught(where):
            jobs += _jobs(_validated(_Runs, table), file.parent, where, faults)
    for name, count in Counter(job.name.lower() for job in jobs).items():
        if count > 1:
            faults.add(f"{file}: {count} runs would be named {name}. Remove the repeat, or give each table a `name`.")
    faults.raise_any()
    return content.get("title") or file.stem, jobs


def _validated[Kind: BaseModel](kind: type[Kind], content: Mapping[str, Any]) -> Kind:
    try:
        return kind(**content)
    except ValidationError as error:
        raise InputError(*describe_faults(error, kind)) from None


def _combinations(grids: Mapping[str, list[Any]]) -> list[dict[str, Any]]:
    return [dict(zip(grids, values, strict=True)) for values in product(*grids.values())]


def _jobs(runs: _Runs, folder: Path, where: str, faults: Faults) -> Iterator[Job]:
    grids = [runs.study, runs.method, runs.likelihood, runs.seeds, *runs.set.values(), *runs.select.values()]
    if (count := prod(map(len, grids))) > MOST_RUNS:
        raise InputError(f"its grids make {count:,} runs, and the limit is {MOST_RUNS:,}. Split the plan.")
    for study, method, chosen, selected in product(
        runs.study, runs.method, _combinations(runs.set), _combinations(runs.select)
    ):
        for likelihood in [None] if method == "lhs" else runs.likelihood:
            with faults.caught(where):
                loaded = _loaded(runs, folder, study, "window" if method == "lhs" else likelihood, chosen, selected)
                # With none in the plan, the study's own decides, as in `fit`.
                used = one_of("method", method or getattr(loaded.settings.sampler, "method", None) or "nuts", METHODS)
                parcel, samples = Parcel.of(loaded), runs.samples if method == "lhs" else None
                labels = {**selected, **chosen} | ({"likelihood": likelihood} if likelihood else {})
                for seed in runs.seeds:
                    name = _name([runs.name, loaded.name], labels, used, seed)
                    yield Job(name, {"study": loaded.name, **labels}, parcel, used, seed, samples)


def _loaded(
    runs: _Runs,
    folder: Path,
    study: str,
    likelihood: Likelihood | None,
    chosen: dict[str, Any],
    selected: dict[str, Any],
) -> Study:
    """Paths are from the plan's folder."""
    beside = folder / Path(study).expanduser()
    is_shipped = study in shipped_studies() and not (beside / "study.toml").is_file()
    data = [folder / Path(file).expanduser() for file in runs.data]
    found = shipped_studies()[study] if is_shipped else beside
    if not found.exists():
        raise InputError(
            f"'{study}' is neither a folder beside the plan nor built in. {suggest(study, shipped_studies())}"
        )
    loaded = load_study(found, data=data, select=_selection(selected), set=chosen, likelihood=likelihood)
    sampler = changed(loaded.settings.sampler, **runs.sampler)
    return replace(loaded, settings=changed(loaded.settings, sampler=sampler))


def _selection(selected: dict[str, Any]) -> Selection:
    known = [field.name for field in fields(Selection)]
    if unknown := [name for name in selected if name not in known]:
        raise InputError(*(f"select has no '{name}'. {suggest(name, known)}" for name in unknown))
    try:
        # A year or a sheet may be typed as a number.
        return TypeAdapter(Selection).validate_python({name: str(value) for name, value in selected.items()})
    except ValidationError as error:
        raise InputError(*describe_faults(error, _Runs)) from None


def _name(words: list[str], labels: Mapping[str, Any], method: str, seed: int) -> str:
    """A folder's name, which stays the same as the plan grows."""
    parts = [*words, *(f"{key}-{value}" for key, value in labels.items()), "" if method == "nuts" else method]
    name = re.sub(r"[^\w.+-]+", "-", "_".join(filter(None, parts))).lstrip(".-")
    if len(name.encode()) > _LONGEST_NAME:
        name = (
            f"{name.encode()[:_LONGEST_NAME].decode(errors='ignore')}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"
        )
    return f"{name}_seed-{seed}"
