"""Programmes and cuts in plain NumPy, read from docs/models/national-programmes.md, on top of `national_reference`.

It shares no code with the model. It goes through every kind of person at every moment, and solves each world beside the
fitted one in continuous time, where the model keeps each step's mean terms.
"""

from collections import defaultdict
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from national_reference import ART, CLIENTS, FSW, MEN, MSM, SEX, WELL, WOMEN, parts, solve

KEY = {"fsw": FSW, "clients": CLIENTS, "msm": MSM}
DOSES = {"oral": 12, "cabotegravir": 6.5, "lenacapavir": 2}
TO_INFANT = {"pregnant_women": 0.181, "breastfeeding_women": 0.269, None: 0}
TALLIES = ("infections", "infants", "deaths", "well", "untreated", "treated")


class Row(NamedTuple):
    product: str
    group: str
    first: int
    last: int
    coverage: float | None = None
    people: float | None = None
    place: str | None = None


class Kind(NamedTuple):
    """A kind of person, with its shares of each cell's uninfected and of its infections."""

    place: str | None
    mother: str | None
    has_partners: bool
    size: np.ndarray
    risk: np.ndarray


def cells_of(group):
    cells = np.zeros((5, 12), dtype=bool)
    if group in KEY:
        cells[KEY[group]] = True
    elif group in TO_INFANT:
        cells[[WOMEN, FSW]] = True
    else:
        sex, youngest, oldest, *partners = group.split("_")
        rows = {"women": [WOMEN, FSW], "men": [MEN, CLIENTS, MSM]}[sex]
        cells[rows[:1] if partners else rows, (int(youngest) - 15) // 5 : (int(oldest) - 14) // 5] = True
    return cells


def narrowness(row):
    kind = 3 if row.group in KEY else 2 if row.group in TO_INFANT else 1 if row.group.endswith("regular") else 0
    return kind, row.place is not None


class WhatIfs:
    def __init__(self, epidemic, folder):
        self.epidemic = epidemic
        self.p = epidemic.p
        self.regions = pd.read_csv(folder / "regions.csv")
        table = pd.read_csv(folder / "behaviour.csv").set_index("group")
        self.partners = np.zeros((2, 5, 12))
        for (row, sex, young), band in product(((WOMEN, "women", 1.72), (MEN, "men", 1.89)), range(12)):
            age = min(15 + 5 * band, 45)
            none, one, several = table.loc[f"{sex}_{age}_{age + 4}", ["no_sex", "cohabiting", "non_regular"]]
            weight = several * (young if age < 25 else 2.1)
            self.partners[:, row, band] = several / (none + one + several), weight / (weight + one)

    def place(self, name):
        """Its shares of the uninfected and of infections, by risk group."""
        level = self.regions[self.regions["level"] == self.regions.query("place == @name")["level"].iloc[0]]
        shares = []
        for sex in ("women", "men"):
            rows = (level[level["group"] == sex] if sex in set(level["group"]) else level).set_index("place")
            well = rows["population"] * (1 - rows["prevalence"])
            infections = well * rows["incidence"].fillna(rows["prevalence"] * (1 - 0.7 * rows["art_coverage"]))
            shares.append((well[name] / well.sum(), infections[name] / infections.sum()))
        return np.array(shares)[SEX].T[:, :, None]

    def kinds(self, t, places):
        births = (SEX == 0)[:, None] * self.epidemic.births(t)
        mothers = {"pregnant_women": 0.75 * births, "breastfeeding_women": 1.5 * births, None: 1 - 2.25 * births}
        everywhere = places | {None: 1 - sum(places.values())}
        for place, mother, has_partners in product(everywhere, mothers, (True, False)):
            shares = everywhere[place] * mothers[mother] * (self.partners if has_partners else 1 - self.partners)
            yield Kind(place, mother, has_partners, *shares)

    def cover(self, t, rows, places, well):
        """Each cell's protection, infants infected for each unprotected adult, and each row's people and effort."""
        kinds = list(self.kinds(t, places))
        belongs = np.zeros((len(rows), len(kinds), 5, 12))
        for number, kind in enumerate(kinds):
            holds = {
                at: cells_of(row.group)
                for at, row in enumerate(rows)
                if row.first <= t < row.last + 1
                and row.place in (None, kind.place)
                and (row.group not in TO_INFANT or row.group == kind.mother)
                and (kind.has_partners or not row.group.endswith("regular"))
            }
            for at, cells in holds.items():
                narrower = [other for each, other in holds.items() if narrowness(rows[each]) > narrowness(rows[at])]
                belongs[at, number] = cells & ~np.any(narrower, axis=0)
        counts = np.array([kind.size * well for kind in kinds])
        on_prep = np.zeros_like(belongs)
        stopped = np.zeros_like(counts)
        for at, row in enumerate(rows):
            if belongs[at].any():
                on_prep[at] = belongs[at] * (row.coverage or row.people / (belongs[at] * counts).sum())
                stopped += on_prep[at] * (1 - self.p[f"{row.product}_risk"][SEX, None])
        protection = sum(kind.risk * share for kind, share in zip(kinds, stopped, strict=True))
        infants = sum(
            TO_INFANT[kind.mother] * kind.risk * (1 - share) for kind, share in zip(kinds, stopped, strict=True)
        )
        people = (on_prep * counts).sum(axis=(1, 2, 3))
        effort = (on_prep * counts * on_prep.sum(axis=0) ** 2 / 3).sum(axis=(1, 2, 3))
        return protection, infants, np.r_[people, effort]

    def run(self, state, years, rows=(), cuts=()):
        """By year: `TALLIES`, whose person-years are discounted; and each row's `people` and `effort`.

        A cut is a service, its first and last year, and its change.
        """
        places = {row.place: self.place(row.place) for row in rows if row.place}
        # The fitted world, then the one with the programme, then that with the cuts too.
        worlds = np.array([state] * (1 + bool(rows) + bool(cuts)))

        def level(service, year):
            return np.prod(
                [1 + change for name, first, last, change in cuts if name == service and first <= year <= last]
            )

        def change(t, flat, year):
            t = min(t, year + 1 - 1e-9)
            states = flat[: worlds.size].reshape(worlds.shape)
            found = []
            for number, each in enumerate(states):
                people = parts(each)[0]
                protection, infants, served = self.cover(t, rows if number else [], places, people[WELL])
                factor, starts = 1, 1
                if cuts and number == len(states) - 1:
                    factor = level("transmission", year)
                    if (wanted := level("art", year) * level("art_starts", year)) != 1:
                        starts = _factor_for(wanted * found[-1].starts)
                held = found[0].held if found else None
                found.append(self.epidemic.rates(t, each, 1 - factor * (1 - protection), held, starts))
            last = found[-1]
            events = last.infections.sum(), (last.infections / (1 - protection) * infants).sum(), last.deaths.sum()
            lived = 1.03 ** (years[0] - t) * np.array([people[WELL].sum(), people[1:6].sum(), people[ART].sum()])
            return np.r_[np.ravel([each.change for each in found]), events, lived, served]

        by_year = defaultdict(list)
        for year in years:
            deaths = self.move(worlds[-1], worlds[-2], level("art", year - 1), level("art", year)) if cuts else 0
            start = np.r_[worlds.ravel(), np.zeros(len(TALLIES) + 2 * len(rows))]
            end = solve(change, (year, year + 1), start, args=(year,), first_step=0.5).y[:, -1]
            worlds, tallies, people, effort = np.split(end, np.cumsum([worlds.size, len(TALLIES), len(rows)]))
            worlds = worlds.reshape(-1, len(state))
            tallies[2] += deaths
            for name, value in [*zip(TALLIES, tallies, strict=True), ("people", people), ("effort", effort)]:
                by_year[name].append(value)
        return {name: np.array(values) for name, values in by_year.items()}

    def move(self, state, otherwise, before, after):
        """Take people off ART or put them back, in place, and give the deaths among those who restart."""
        people, started, _ = parts(state)
        usual = parts(otherwise)[0]
        moving = abs(after - before) * usual[ART]
        deaths = 0
        if after < before:
            if before > 1:
                moving = np.clip(people[ART] - after * usual[ART], 0, moving)
            people[ART] -= moving
            for stage in range(5):
                people[max(stage, 1)] += moving * (started[stage] / started.sum(axis=0))[SEX, None]
        elif after > before:
            pool = 0.9 * people[1:6] if before >= 1 else np.maximum(people[1:6] - usual[1:6], 0)
            back = pool * np.minimum(moving / (pool.sum(axis=0) + 1e-12), 1)
            deaths = back * self.epidemic.history["dies_starting"][:, SEX]
            people[1:6] -= back
            people[ART] += (back - deaths).sum(axis=0)
        return np.sum(deaths)

    def supply(self, rows, course):
        """Starts, doses and cash, by year."""
        p = self.p
        totals = 0
        for row, people, effort in zip(rows, course["people"].T, course["effort"].T, strict=True):
            doses = DOSES[row.product]
            returning = p[f"{row.product}_continuation"] ** (2 / doses)
            starts = np.maximum(people * doses * (1 - returning) + returning * np.diff(people, prepend=0), 0)
            bought = people / (1 - p["prep_waste"])
            cash = bought * p[f"{row.product}_price"] + people * p[f"{row.product}_delivery"]
            cash += starts * p[f"{row.product}_start_cost"] + effort * p["outreach_cost"]
            totals += np.array([starts, bought * doses, cash])
        return totals


def _factor_for(wanted):
    return lambda own: np.minimum(wanted / (own + 1e-12), 2)
