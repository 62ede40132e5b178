"""From a Spectrum file and a selection to a table of targets."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from ....core.errors import InputError
from ....core.notices import Location, Notice, Notices, fault, note, warning
from ..converting import Z, interval_from_error
from ..own_form import select_rows
from ..places import Place, choose_places
from ..selection import TIMINGS, Selection, flags_given, renamings
from .merging import totals_shown
from .projection import Projection
from .routine import ART_EVERY, SITE_PREVALENCE, antenatal_rows, art_rows, census_of_set, sites_of_set
from .rows import Row, Rows, as_table
from .surveys import rows_of_set, survey_rows

if TYPE_CHECKING:
    import pandas

# These settle what a table leaves unsaid, and a Spectrum file leaves none of it so.
_NOT_FOR_SPECTRUM = ("unit", "sheet", "indicator", "where", "column")


def observed_parts(projection: Projection, selection: Selection = Selection()) -> dict[str, Rows]:  # noqa: B008
    """The data of the file's whole population: its `surveys`, its numbers on `art`, and its `antenatal` testing."""
    every = selection.every if "every" in flags_given(selection) else ART_EVERY
    return {
        "surveys": survey_rows(projection, _timing(selection), all_ages=bool(selection.group)),
        "art": art_rows(projection, selection.series, every),
        "antenatal": antenatal_rows(projection),
    }


def read_observations(
    projection: Projection, selection: Selection, *, fitting: bool = False
) -> tuple["pandas.DataFrame", list[Notice]]:
    """The selected data as targets, and notices. Spectrum's own results are no data, and are not among them.

    With `fitting`, a total keeps its weight beside its parts, since the model may have only one of the two.
    """
    if refused := [argument for argument in _NOT_FOR_SPECTRUM if argument in flags_given(selection)]:
        raise InputError(*(fault("spectrum.option_refused", argument=argument) for argument in refused))
    notices = Notices([described(projection)])
    if projection.is_called_concentrated:
        notices.add(warning("spectrum.concentrated_data"))
    rows = list(_rows_of_places(projection, selection, notices))
    if not rows:
        raise InputError(fault("spectrum.no_data"))
    for argument in ("source", "measure", "group", "years"):
        if asked := getattr(selection, argument):
            rows = select_rows(
                rows, argument, _full_sources(asked, rows) if argument == "source" else asked, Location()
            )
    _supply_uncertainty(rows, selection, notices)
    table = as_table({"weight": 1} | row for row in (rows if fitting else totals_shown(rows)))
    whole = [name for name in ("tested", "weight") if name in table and not any(table[name].dropna() % 1)]
    return table.astype(dict.fromkeys(whole, "Int64")), list(notices)


def described(projection: Projection) -> Notice:
    """Whose file it is, and of when."""
    return note(
        "spectrum.file",
        country=projection.country,
        region=projection.region,
        version=projection.version,
        last=projection.last_data_year,
    )


def _timing(selection: Selection) -> float:
    return TIMINGS[selection.timing or "middle"]


def _rows_of_places(projection: Projection, selection: Selection, notices: Notices) -> Iterator[Row]:
    """The rows of the whole population, or of those of EPP's sets that `place` names. Sites' come only on request."""
    whole = Place(projection.place, aliases=(projection.region.partition("_")[2],))
    sets = projection.epp.sets if projection.epp else []
    parts = {Place(part.name): part for part in sets if len(sets) > 1 and part.name != whole.name}
    chosen = choose_places([whole, *parts], selection.place, Location(), notices) if selection.place else {whole: ""}
    wants_sites = SITE_PREVALENCE in dict(renamings(selection.measure, "measure") if selection.measure else ())
    for place, renamed in chosen.items():
        if place in parts:
            rows = [
                *rows_of_set(projection, parts[place], _timing(selection)),
                *census_of_set(projection, parts[place]),
            ]
        else:
            found = observed_parts(projection, selection).values()
            rows = [row for part in found for row in part.rows]
            remarks = [each for part in found for each in part.notices]
            notices.add(*(each for each in remarks if not (wants_sites and each.code == "spectrum.sites_left_out")))
            if parts:
                notices.add(note("spectrum.sets", names=[each.name for each in parts]))
        yield from (row | {"place": renamed} if renamed else row for row in rows)
        if wants_sites:
            yield from (
                row for part in ([parts[place]] if place in parts else sets) for row in sites_of_set(projection, part)
            )


def _full_sources(asked: str, rows: list[Row]) -> str:
    """What was asked for, if it is part of one source alone, as that source."""
    sources = {row["source"] for row in rows if asked.casefold() in row["source"].partition(", via")[0].casefold()}
    return sources.pop() if len(sources) == 1 else asked


def _supply_uncertainty(rows: list[Row], selection: Selection, notices: Notices) -> None:
    """Give the estimates that have no uncertainty the one that the selection states."""
    bare = [row for row in rows if not row.keys() & {"low", "tested", "se"}]
    if selection.sample_size:
        given = [row for row in bare if row["measure"] in ("prevalence", "art_coverage")]
        for row in given:
            row |= {"tested": selection.sample_size, "weight": 1, "note": ""}
        used = note("surveillance.from_sample_size", origin="option", is_simple=False)
        notices.add(used if given else note("surveillance.uncertainty_unused", argument="sample_size"))
    elif selection.relative_error:
        given = [row for row in bare if row["measure"] == "on_art"]
        for row in given:
            row |= interval_from_error(row["estimate"], row["estimate"] * selection.relative_error / Z, is_share=False)
        used = note("surveillance.interval_from_option")
        notices.add(used if given else note("surveillance.uncertainty_unused", argument="relative_error"))
