"""The national model in plain NumPy, read from docs/models/national.md, and solved by SciPy.

It shares no code with the model, and reads a study's series from its folder. People move by a list of transfers between
the cells of one array (status, risk group, age), where the model writes each compartment's derivative.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

WELL, STAGES, ART = 0, range(1, 6), 6
WOMEN, FSW, MEN, CLIENTS, MSM = range(5)
SEX = np.array([0, 0, 1, 1, 1])
SHAPE = (7, 5, 12)
SIZE = np.prod(SHAPE)
AGES = 17.5 + 5 * np.arange(12)
KEY_BY_AGE = {
    FSW: [0.8, 1.5, 1.4, 1.1, 0.8, 0.5, 0.3, 0.1, 0, 0, 0, 0],
    CLIENTS: [0.5, 1.3, 1.3, 1.2, 1, 0.9, 0.7, 0.5, 0.3, 0.2, 0.1, 0],
    MSM: [2.2, 1.6, 0.6, 0.3, 0.1, 0.1, 0, 0, 0, 0, 0, 0],
}
KEY_NAMES = {FSW: "fsw", CLIENTS: "client", MSM: "msm"}
PARTNERS = {FSW: CLIENTS, CLIENTS: FSW, MSM: MSM}
OPENING = [(2015, 2018), (2013, 2016), (2008, 2012), (0, 1), (0, 1)]
MERGED = [["500+"], ["350-499"], ["250-349", "200-249"], ["100-199"], ["50-99", "0-49"]]


class Rates(NamedTuple):
    """The state's derivative; infections, deaths and starts of ART by risk group and age; and the balancing terms."""

    change: np.ndarray
    infections: np.ndarray
    deaths: np.ndarray
    starts: np.ndarray
    held: dict


def parts(state):
    """Views of a state: people, the starts of ART by stage and sex, and women's past prevalence."""
    return state[:SIZE].reshape(SHAPE), state[SIZE:-12].reshape(5, 2), state[-12:]


def of_sex(cells):
    return np.stack([cells[..., :2, :].sum(axis=-2), cells[..., 2:, :].sum(axis=-2)], axis=-2)


def merged_history(file):
    """By stage, sex and age. The years in each part of a stage come from the chain's fundamental matrix."""
    table = pd.read_csv(file).set_index(["sex", "age", "cd4", "quantity"])["value"].unstack().sort_index()
    found = {name: np.zeros((5, 2, 12)) for name in ("enters", "moves", "dies", "dies_starting", "dies_on_art")}
    for stage, sex, band in np.ndindex(5, 2, 12):
        whole = table.loc[("women", "men")[sex], ("15-24", "25-34", "35-44", "45+")[min(band // 2, 3)]]
        rows = whole.loc[MERGED[stage]]
        moves, dies = rows["progression"].to_numpy(), rows["mortality_off_art"].to_numpy()
        years = np.linalg.inv(np.diag(moves + dies) - np.diag(moves[:-1], 1))[0]
        later = rows["mortality_on_art_later"]
        excess = (rows["mortality_on_art_0_6"] + rows["mortality_on_art_7_12"]) / 2 - later
        at = stage, sex, band
        found["enters"][at] = rows["cd4_at_infection"].sum() / whole["cd4_at_infection"].sum()
        found["moves"][at] = years[-1] * moves[-1] / years.sum()
        found["dies"][at] = years @ dies / years.sum()
        found["dies_starting"][at] = 1 - np.exp(-np.average(excess, weights=years))
        found["dies_on_art"][at] = np.average(later, weights=years)
    return found


class Reference:
    def __init__(self, p, folder):
        self.p = p
        table = pd.read_csv(folder / "series/population.csv").pivot(index="year", columns=["sex", "age"])["thousands"]
        people = 1000 * np.stack([table["women"], table["men"]], axis=1)
        self.years = table.index.to_numpy()
        self.table = np.concatenate([people[..., :12], people[..., 12:].sum(axis=-1, keepdims=True)], axis=-1)
        self.fertility = pd.read_csv(folder / "series/fertility.csv").pivot(index="year", columns="age", values="rate")
        self.history = merged_history(folder / "series/natural_history.csv")
        self.shares = np.zeros((5, 12))
        for key, name in KEY_NAMES.items():
            self.shares[key] = p[f"{name}_share"] * np.array(KEY_BY_AGE[key])
        self.shares[[WOMEN, MEN]] = 1 - of_sex(self.shares)

    def census(self, t):
        """By sex, from age 10."""
        return np.array([[np.interp(t, self.years, band) for band in sex] for sex in self.table.transpose(1, 2, 0)])

    def births(self, t):
        """For each woman-year, by age."""
        return np.r_[[np.interp(t, self.fertility.index, self.fertility[age]) for age in self.fertility], np.zeros(5)]

    def start(self):
        everyone = self.shares * self.census(1980)[SEX, 1:]
        people = np.array([1 - 1e-5, *[2e-6] * 5, 0])[:, None, None] * everyone
        return np.r_[people.ravel(), np.full(10, 1e-5), np.zeros(12)]

    def suppression(self, t):
        """Of those on ART."""
        first = self.p["suppression_on_art"]
        return np.interp(t, [2018, 2022], [first, first + self.p["dolutegravir_gain"] * (1 - first)])

    def antenatal(self, t, state):
        """The births to women with HIV, and all births."""
        women = of_sex(parts(state)[0])[:, 0, :7]
        ratios = np.outer([0, 1, 0.96, 0.85, 0.61, 0.35, 0], [1.48, 0.93, 0.87, 0.865, 0.74, 0.74, 0.74])
        ratios[ART] = 1.09, 1.01, 0.92, 0.81, 0.64, 0.64, 0.64
        odds = self.p["antenatal_ratio"] * (ratios * women).sum(axis=0) / women[WELL]
        births = self.births(t)[:7] * women.sum(axis=0)
        return births @ (odds / (1 + odds)), births.sum()

    def force(self, t, people, held):
        """By risk group and age. The balancing terms that `held` lacks are worked out, and put in it."""
        p = self.p
        cases = people[1:6].sum(axis=0) + people[ART] * (1 - self.suppression(t)) / (1 - p["suppression_off_art"])
        alive = people.sum(axis=0)
        rate = np.interp(t, [1990, *range(2005, 2051, 5)], [0.09, *p["transmission"]])
        bell = np.exp(-((np.r_[t, 1980.5:2020] - p["first_wave_peak"]) ** 2) / 32)
        wave = p["first_wave_size"] * bell[0] / bell[1:].sum()
        decades = np.arange(1995, 2036, 10)
        usual = np.zeros((5, 12))
        for sex, gap in ((0, 5), (1, -5)):
            weights = np.exp(-((AGES[None, :] - AGES[:, None] - gap) ** 2) / 98)
            partners = weights @ (rate * (of_sex(cases) / of_sex(alive))[1 - sex] + wave) / weights.sum(axis=1)
            logs = np.insert(np.log(p["age_risk"][sex]), 2, 0)
            own = np.exp(np.interp(AGES, [17.5, 22.5, 27.5, 37.5, 47.5, 62.5], logs))
            own[:2] *= np.interp(t, decades, [1, *p["youth_risk"][sex]])
            usual[sex == SEX] = own * partners
        usual[:2] *= np.interp(t, decades, p["women_risk"])

        share = {key: cases[other].sum() / alive[other].sum() for key, other in PARTNERS.items()}
        within = p["msm_risk_within"]
        share[MSM] = share[MSM] ** within * (cases[MEN:].sum() / alive[MEN:].sum()) ** (1 - within)
        if "scale" not in held:
            whole = usual.copy()
            whole[FSW] *= p["fsw_risk"] * (1 + p["fsw_place_excess"])
            whole[CLIENTS] += p["client_infections"] * (whole[FSW] @ people[WELL, FSW]) / people[WELL, CLIENTS].sum()
            incidence = rate * cases[:, :7].sum() / alive[:, :7].sum() + wave
            held["scale"] = incidence / np.average(whole[:, :7], weights=people[WELL, :, :7])
            further = held["scale"] * (whole - usual)
            spread = np.interp(t, [1980, 2000], [0, 1])
            further[MSM] = p["msm_incidence"] * spread * cases[MSM].sum() / people[1:, MSM].sum()
            held["contacts"] = {key: 0.8 * further[key] / np.hypot(0.8, further[key]) / share[key] for key in share}
        risk = held["scale"] * usual
        for key in share:
            risk[key] += held["contacts"][key] * share[key]
        return risk

    def starting_rate(self, t, people):
        """By stage, risk group and age."""
        p, dies = self.p, self.history["dies"]
        men = p["men_uptake"] * np.interp(t, [2010, 2014], [p["early_men_uptake"], 1])
        demand = np.interp(t, [2003, 2006], [0, 1]) * np.interp(t, np.arange(2006, 2027, 4), p["art_uptake"])
        demand = demand * np.array([[1], [men]]) * p["older_uptake"] ** ((np.minimum(AGES, 55) - 35) / 10)
        eligible = np.array([np.interp(t, years, [0, 1]) for years in OPENING])[:, None, None]
        mean = np.average(dies, axis=(0, 2), weights=eligible * of_sex(people[1:6]))
        demand = demand * (0.8 + 0.2 * dies / mean[:, None])
        return (eligible * demand / (1 + demand / 1.2))[:, SEX]

    def rates(self, t, state, protection=0, held=None, starts=1):
        """`held` is a baseline's. `starts` is a factor by cell, or gives one from the starts that there would be."""
        p = self.p
        people, started, mothers = parts(state)
        held = dict(held or {})
        change, deaths = np.zeros(SHAPE), np.zeros(SHAPE[1:])

        def move(source, target, number):
            change[source] -= number
            if target is None:
                deaths[:] += number
            else:
                change[target] += number

        infections = self.force(t, people, held) * (1 - protection) * people[WELL]
        starting = self.starting_rate(t, people) * people[1:6]
        starting *= starts(starting.sum(axis=0)) if callable(starts) else starts
        trend = np.interp(t, [2004, 2012, 2022], [2.03, 1.05, 0.9])
        for stage in STAGES:
            rates = {name: table[stage - 1, SEX] for name, table in self.history.items()}
            began_here = people[ART] * (started[stage - 1] / started.sum(axis=0))[SEX, None]
            untreated_share = (of_sex(people[stage]) / of_sex(people[stage] + began_here))[SEX]
            move(WELL, stage, infections * rates["enters"])
            move(stage, stage + 1, people[stage] * p["progression_speed"] * rates["moves"])
            move(stage, None, people[stage] * p["progression_speed"] * rates["dies"] * untreated_share)
            move(stage, ART, starting[stage - 1])
            move(ART, None, starting[stage - 1] * rates["dies_starting"])
            move(ART, None, began_here * rates["dies_on_art"] * p["art_mortality"] * trend)
            move(ART, max(stage - 1, 1), began_here * p["art_dropout"])

        for key, name in KEY_NAMES.items():
            other = WOMEN if key == FSW else MEN
            weighted = people[:, other].copy()
            if key == FSW:
                weighted[1:] *= p["fsw_entry_risk"] * (1 + p["fsw_place_excess"])
            joining = people[:, other].sum(axis=0) * self.shares[key] / self.shares[other] / p[f"{name}_years"]
            move(np.s_[:, other], np.s_[:, key], joining * weighted / weighted.sum(axis=0))
            move(np.s_[:, key], np.s_[:, other], people[:, key] / p[f"{name}_years"])

        census = self.census(t)
        born = p["born_with_hiv"] * np.interp(t, [2005, 2020], [1, p["child_art_gain"]]) * mothers[-1]
        coverage = people[ART, :, :7].sum() / people[1:, :, :7].sum()
        for status, share in ((WELL, 1 - born), (3, born * (1 - coverage)), (ART, born * coverage)):
            change[status, [WOMEN, MEN], 0] += share * census[:, :2].sum(axis=1) / 10
        for who, share in ((np.s_[:1], 1 - born), (np.s_[1:], born)):
            bands = np.c_[share * census[:, 0], of_sex(people[who].sum(axis=0))]
            for age in range(11):
                below, own, above = bands[:, age], bands[:, age + 1], bands[:, min(age + 2, 11)]
                rate = 0.4 * (own + above) / (below + 2 * own + above)
                move((who, ..., age), (who, ..., age + 1), people[who, ..., age] * rate[SEX])
        alive = of_sex(people.sum(axis=0))
        held.setdefault("growth", (2 * (census[:, 1:] - alive) - of_sex(change.sum(axis=0))) / alive)
        change += held["growth"][SEX] * people

        ledger = of_sex(starting).sum(axis=-1) - p["art_dropout"] * started
        untreated = people[1:6, :2, :7].sum() / people[:, :2, :7].sum()
        whole = np.r_[change.ravel(), ledger.ravel(), 0.8 * -np.diff(mothers, prepend=untreated)]
        return Rates(whole, infections, deaths, starting.sum(axis=0), held)

    def solved(self):
        """The state as a function of time."""
        return solve(lambda t, state: self.rates(t, state).change, (1980, 2050), self.start(), dense_output=True).sol


def solve(derivative, span, start, **options):
    return solve_ivp(derivative, span, start, rtol=1e-5, atol=1e-4, **options)
