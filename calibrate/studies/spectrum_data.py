"""A Spectrum file's data, added to a study that exists: those of its rows that the model has, each counted once."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from ...core.errors import InputError
from ...core.groups import Group
from ...core.notices import Notice, fault, note
from ...models import Model, Query
from ..surveillance import Selection
from ..surveillance.places import country_name
from ..surveillance.spectrum.merging import merge_rows
from ..surveillance.spectrum.rows import Row, is_from_spectrum
from ..tables.headers import squash
from .target import Target
from .target_table import measures_of


def rows_for_model(table: pd.DataFrame, select: Selection, model: Model, notes: list[Notice]) -> pd.DataFrame:
    """The file's table, less the groups that the model lacks. A count that it has no error for is only shown."""
    measures = measures_of(model)
    pairs = list(zip(table["measure"], table["group"], strict=True))
    is_known = pd.Series([name in measures and group in measures[name].groups for name, group in pairs], table.index)
    spare = list(dict.fromkeys(" ".join(pair) for pair, known in zip(pairs, is_known, strict=True) if not known))
    if spare and (select.group or not is_known.any()):
        raise InputError(fault("spectrum.not_for_model", names=spare))
    notes.append(note("spectrum.data_alone"))
    if spare:
        notes.append(note("spectrum.not_in_model", names=spare))
    table = table.loc[is_known]
    errors = (model.usual_errors(Query(*pair)) for pair in zip(table["measure"], table["group"], strict=True))
    has_error = pd.Series([bool(usual and usual.bare_sd) for usual in errors], table.index)
    is_bare = table.reindex(columns=["low", "tested", "se"]).isna().all(axis=1) & ~has_error & (table["weight"] > 0)
    if is_bare.any():
        mend = note("surveillance.uncertainty_options", all_counts=True)
        notes.append(
            note("surveillance.shown_not_fitted", measures=list(table.loc[is_bare, "measure"].unique()), mend=mend)
        )
    return table.assign(weight=table["weight"].mask(is_bare, 0))


def came_from_spectrum(target: Target) -> bool:
    """Whether a target is a Spectrum file's, read from it or from what `data` printed of it."""
    return is_from_spectrum({"source": target.source})


def merge_targets(
    old: Sequence[Target], new: Sequence[Target], place: str, notes: list[Notice]
) -> tuple[list[Target], list[Target]]:
    """Those of a study's targets that stand, and those of the file's that are new. `place` is the study's, if known."""
    new = _placed(old, new, place)
    merged = merge_rows([_as_row(target) for target in old], [_as_row(target) for target in new])
    notes += merged.notices
    kept = [target for index, target in enumerate(old) if index not in merged.dropped]
    return kept, [_as_merged(new[index], row) for index, row in merged.added.items()]


def _placed(old: Sequence[Target], new: Sequence[Target], place: str) -> list[Target]:
    """The new targets, with their place as the study spells it. Another population's are refused."""

    def key(name: str) -> str:
        return squash(country_name(name) or name)

    places = {target.place for target in old if Group.parse(target.query.group).members}
    own = {key(name): name for name in sorted(places | {place}) if name}
    for other in sorted({target.place for target in new}):
        if own and other and key(other) not in own:
            raise InputError(fault("spectrum.other_place", place=other, own=own.values()))
    return [replace(target, place=own.get(key(target.place), target.place)) for target in new]


def _as_row(target: Target) -> Row:
    query = target.query
    has_bounds = target.form in ("interval", "binomial")
    return {
        "measure": query.measure,
        "group": query.group,
        "year": None if query.start is None or query.end is None else (query.start + query.end) / 2,
        "estimate": target.estimate,
        "low": target.low if has_bounds else None,
        "high": target.high if has_bounds else None,
        "weight": target.weight,
        "survey": target.survey,
        "source": target.source,
        "year_as_published": target.year_as_published,
    }


def _as_merged(target: Target, row: Row) -> Target:
    """The target with the date and the name that the study has for its survey."""
    if row["year"] != _as_row(target)["year"]:
        target = replace(target, query=replace(target.query, start=row["year"], end=row["year"]))
    return replace(target, survey=row["survey"]) if target.survey else target
