"""Cuts and recoveries in services, from `services.csv`, and who moves on or off ART as one begins or ends."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from ...core.notices import Location, Notice, fault, note
from .. import ModelError, Table
from .natural_history import stage_on_stopping
from .rows import Row, as_name, period, read_rows, read_years

SERVICES = Table(text=("service", "years"), numbers=("change",))

SERVICE_NAMES = ("art", "art_starts", "transmission")
# Beyond this, a change is likelier to be a percentage that has lost its sign.
_GREATEST_CHANGE = 1.0
# Assumed: the share of the untreated that a rise in ART can find at once.
_MOST_FOUND = 0.9


@dataclass(frozen=True)
class Cut:
    """One row: from `start` until `end`, a service is `1 + change` times what it would otherwise be."""

    service: str
    start: float
    end: float
    change: float
    location: Location = field(default=Location(), compare=False)


def read_services(table: Table, horizon: float) -> list[Cut]:
    """The table's rows. Raises ModelError with every row's fault."""

    def read(row: Row, location: Location) -> Cut:
        service = as_name(row["service"])
        if service not in SERVICE_NAMES:
            found = fault("programmes.unknown_service", service=row["service"], known=SERVICE_NAMES)
            raise ModelError(found.at(column="service"))
        if abs(row["change"]) > _GREATEST_CHANGE:
            raise ModelError(fault("programmes.bad_change", change=row["change"]).at(column="change"))
        return Cut(service, *read_years(row["years"], horizon), row["change"], location)

    cuts = read_rows(table, read)
    for one, other in combinations(cuts, 2):
        if one.service == other.service and one.start < other.end and other.start < one.end:
            found = fault("programmes.overlapping_cuts", service=one.service, year=max(one.start, other.start))
            raise ModelError(found.at(other.location, column="years"))
    return cuts


def level_at(cuts: Sequence[Cut], service: str, time: float) -> float:
    """A service as a multiple of what it would otherwise be."""
    return 1 + sum(cut.change for cut in cuts if cut.service == service and cut.start <= time < cut.end)


def describe_cuts(cuts: Sequence[Cut]) -> dict[str, Notice]:
    """By service, a phrase that says how it changes and when."""
    return {
        service: note(
            "programmes.all_of",
            parts=[
                note("programmes.cut", service=service, change=cut.change, period=period(cut.start, cut.end))
                for cut in cuts
                if cut.service == service
            ],
        )
        for service in dict.fromkeys(cut.service for cut in cuts)
    }


def change_treatment(
    state: Mapping[str, np.ndarray],
    otherwise: Mapping[str, np.ndarray],
    before: float,
    after: float,
    death_on_starting: np.ndarray,
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The state once ART has gone from one level to another, and the deaths among those who start, by draw.

    Levels are multiples of the number on ART in the state `otherwise`. Those who stop go where all who stop do. Those
    who come back are taken from the untreated whom the cut added, at the stage that they have reached.
    """
    untreated = state["untreated"]
    treated = state["treated"]
    usual = otherwise["treated"]
    if after < before:
        # A rise may have fallen short for want of people, and no more are taken off than it put on.
        floor = after * usual if before > 1 else 0.0
        stopping = np.clip(treated - floor, 0, (before - after) * usual)
        stages = np.array([stage_on_stopping(ledger) for ledger in state["started_by_stage"]])
        moved = {"untreated": untreated + stages * stopping[:, None], "treated": treated - stopping}
        return {**state, **moved}, np.zeros(len(treated))
    added = np.maximum(untreated - otherwise["untreated"], 0)
    starting = _taken_from(added, max(min(after, 1) - before, 0) * usual)
    starting += _taken_from(_MOST_FOUND * (untreated - starting), max(after - max(before, 1), 0) * usual)
    dying = (death_on_starting * starting).sum(axis=1)
    moved = {"untreated": np.maximum(untreated - starting, 0), "treated": treated + starting.sum(axis=1) - dying}
    return {**state, **moved}, dying.sum(axis=(1, 2))


def _taken_from(by_stage: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """So many people of each cell, or all that it has, in proportion to its stages."""
    available = by_stage.sum(axis=1)
    share = np.divide(wanted, available, out=np.ones_like(wanted), where=available > wanted)
    return share[:, None] * by_stage
