"""The appendix's compartments and flows, whose symbols are given in the comments.

Each of five compartments has an entry for each of four risk groups: its Gij for women and for men.
"""

from collections.abc import Iterator

import numpy as np
import pytensor.tensor as pt

from .. import Parameters, Tensor
from ..ode import Flow, Named, ramp

WOMEN, MEN, FSW, CLIENTS = range(4)
LOW_RISK = slice(0, 2)
HIGH_RISK = slice(2, 4)
ADULTS_AT_START = 100_000


def negative(y: Named) -> Tensor:
    return y.uninfected + y.uninfected_on_prep


def positive(y: Named) -> Tensor:
    return y.early + y.late + y.early_on_prep


def on_prep(y: Named) -> Tensor:
    return y.uninfected_on_prep + y.early_on_prep


def initial_state(p: Parameters) -> dict[str, Tensor]:
    """The risk groups' steady shares without HIV, which is then seeded among sex workers and clients."""
    # Each sex gains entry_rate for every adult of either sex, and all newcomers are at low risk.
    dilution = 2 * p.entry_rate
    clients = p.client_entry_rate / (p.client_entry_rate + p.client_leaving_rate + dilution)
    # Recruitment balances leaving where the odds of sex work are `odds * exp(demand / fsw)`. Lambert's W solves that.
    demand = p.contacts_per_client * clients / p.market_contacts
    odds = p.fsw_entry_rate / np.e / (p.fsw_leaving_rate + dilution)
    fsw = demand / (demand + _lambert_w(demand / odds * pt.exp(-demand)))

    shares: Tensor = pt.stack([1 - fsw, 1 - clients, fsw, clients])
    sizes = ADULTS_AT_START / 2 * shares
    seeded = sizes * p.seed_prevalence * np.array([0.0, 0, 1, 1])
    nobody = np.zeros(4)
    return {
        "uninfected": sizes - seeded,  # Gi1
        "early": seeded,  # Gi2
        "late": nobody,  # Gi3
        "uninfected_on_prep": nobody,  # Gi4
        "early_on_prep": nobody,  # Gi5
    }


def _lambert_w(z: Tensor) -> Tensor:
    """The w for which w exp(w) = z > 0. Newton's method on w + log(w) reaches full precision in these few steps."""
    w: Tensor = pt.log1p(z)
    for _ in range(4):
        w = w * pt.add(1, pt.log(z / w)) / (1 + w)
    return w


def condom_protection(p: Parameters, t: Tensor) -> Tensor:
    """condom_prot: the share of commercial contacts that are protected, from its first printed level to its second."""
    risen = ramp(t, p.condom_rise_start, p.condom_rise_start + p.condom_rise_years)
    return p.condom_protection_early + (p.condom_protection_late - p.condom_protection_early) * risen


def force_of_infection(p: Parameters, t: Tensor, per_person: Tensor, infected: Tensor) -> Tensor:
    """iG11 and iG21 per person at risk, from the other sex's infected. `per_person` is 1 over each group's size."""
    to_women = p.transmission_to_women
    to_men = p.transmission_to_men

    casual = 2 * p.casual_transmission / (to_women + to_men)  # leakmen and leakwomen, over the per-contact risk
    casual_to_women = casual * to_women * (infected[MEN] + infected[CLIENTS]) * per_person[WOMEN]
    casual_to_men = casual * to_men * (infected[WOMEN] + infected[FSW]) * per_person[MEN]

    stable = p.stable_multiplier * p.stable_partnership_rate
    stable_to_women = stable * to_women * infected[MEN] * per_person[WOMEN]  # marrate_female, written out
    stable_to_men = stable * to_men * infected[WOMEN] * per_person[WOMEN]

    protected = condom_protection(p, t) * (1 - p.condom_fall)
    unprotected = p.contacts_per_client * (1 - p.condomless_cut) * (1 - protected)
    commercial_to_fsw = unprotected * to_women * infected[CLIENTS] * per_person[FSW]  # annualCSWcontacts, written out
    commercial_to_clients = unprotected * to_men * infected[FSW] * per_person[FSW]

    low_risk = [casual_to_women + stable_to_women, casual_to_men + stable_to_men]
    return pt.stack([*low_risk, commercial_to_fsw, commercial_to_clients])


def all_flows(p: Parameters, t: Tensor, y: Named, step: float) -> Iterator[Flow]:
    """Entry and death, moving between risk groups, infection and progression, and starting and stopping PrEP."""
    sizes = negative(y) + positive(y)
    per_person = 1 / sizes
    yield Flow(None, y.uninfected[LOW_RISK], p.entry_rate * sizes.sum())
    for compartment in (y.uninfected, y.uninfected_on_prep):
        yield Flow(compartment, None, p.mortality_negative)
    for compartment in (y.early, y.late, y.early_on_prep):
        yield Flow(compartment, None, p.mortality_positive)

    # Sex workers are recruited faster when each has more clients.
    contacts_per_fsw = p.contacts_per_client * sizes[CLIENTS] * per_person[FSW]
    joining = pt.stack([p.fsw_entry_rate * pt.exp(contacts_per_fsw / p.market_contacts - 1), p.client_entry_rate])
    leaving = pt.stack([p.fsw_leaving_rate, p.client_leaving_rate])
    for name in y:
        # The uninfected stop PrEP when they leave a high-risk group: bG24 flows into G11.
        afterwards = "uninfected" if name == "uninfected_on_prep" else name
        yield Flow(y[name][LOW_RISK], y[name][HIGH_RISK], joining)  # a
        yield Flow(y[name][HIGH_RISK], y[afterwards][LOW_RISK], leaving)  # b

    # A force that infects within half a step would make the solver unstable, though by then nearly every sex worker
    # has HIV. The limit doubles when the step is halved, so a fit's check of accuracy sees whether it matters.
    limit = 2 / step
    force = force_of_infection(p, t, per_person, positive(y))
    force_on_prep = (1 - p.prep_efficacy) * force
    yield Flow("uninfected", "early", pt.minimum(force, limit), name="infection")  # i
    yield Flow("uninfected_on_prep", "early_on_prep", pt.minimum(force_on_prep, limit), name="infection")
    yield Flow("early", "late", p.progression_rate)  # p
    yield Flow("early_on_prep", "late", p.progression_rate)
    yield Flow("late", None, p.aids_mortality)  # q

    yield Flow("uninfected", "uninfected_on_prep", p.prep_start_rate)  # t
    yield Flow("uninfected_on_prep", "uninfected", p.prep_stop_rate)  # u
    yield Flow("early_on_prep", "early", p.prep_stop_rate_infected)
