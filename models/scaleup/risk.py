"""A woman's yearly risk of HIV, by group: equations S2.1 to S2.4."""

from typing import NamedTuple

import numpy as np

from .. import Parameters, Tensor
from ..bernoulli import Cofactor, log_escape, partnership_risk, risk_from

GROUPS = ("fsw", "agyw", "women_25_34", "women_35_49")
OLDER_PARTNER_RATIO = "sensitivity_partner_ratio_women_25_34_men_35_49"


class Partnership(NamedTuple):
    """One kind of partnership, between a group of women and a group of men.

    `frequency` ends the names of its parameters for partners and acts, and `protection` those for condoms and STIs.
    """

    women: str
    men: str
    frequency: str
    protection: str


def _partnership(women: str, men: str) -> Partnership:
    return Partnership(women, men, f"{women}_{men}", f"{women}_{men}")


PARTNERSHIPS = (
    _partnership("fsw", "clients"),
    _partnership("fsw", "men_15_49"),
    _partnership("agyw", "men_15_24"),
    _partnership("agyw", "men_25_34"),
    _partnership("women_25_34", "men_25_34"),
    _partnership("women_35_49", "men_35_49"),
)
# Table S2: as often as women of 35-49 meet these men, but with the younger women's condom use and STIs.
OLDER_PARTNERS = Partnership("women_25_34", "men_35_49", "women_35_49_men_35_49", "women_25_34_men_25_34")


def yearly_risk(p: Parameters, older_partners: bool, prep_protection: Tensor | None = None) -> Tensor:
    """The risk in each of GROUPS. `prep_protection`, by group, is retention times PrEP's cut in risk."""
    kinds = (*PARTNERSHIPS, OLDER_PARTNERS) if older_partners else PARTNERSHIPS

    def of_men(quantity: str) -> Tensor:
        return p.vector(f"{quantity}_{kind.men}" for kind in kinds)

    partners = p.vector(f"partners_{kind.frequency}" for kind in kinds)
    if older_partners:
        partners = partners[-1].set(partners[-1] * p[OLDER_PARTNER_RATIO])
    acts = p.vector(f"sex_acts_{kind.frequency}" for kind in kinds)
    condom_use = p.vector(f"condom_use_{kind.protection}" for kind in kinds)
    sti_probability = p.vector(f"sti_probability_{kind.protection}" for kind in kinds)
    group_of_kind = np.array([GROUPS.index(kind.women) for kind in kinds])

    per_act_risk = p.transmission_per_act_male_to_female * (1 - p.condom_efficacy * condom_use)  # zeta, S2.1
    if prep_protection is not None:
        per_act_risk = per_act_risk * (1 - prep_protection[group_of_kind])  # kappa, S2.2
    cofactors = [
        Cofactor(sti_probability, p.sti_multiplier),
        Cofactor(of_men("viral_suppression"), 1 - p.art_efficacy),
        Cofactor(of_men("circumcised"), 1 - p.circumcision_efficacy_women),
    ]
    escape = log_escape(partnership_risk(per_act_risk, acts, cofactors), of_men("prevalence"), partners)
    belongs = (np.arange(len(GROUPS))[:, None] == group_of_kind).astype(float)
    return risk_from((belongs * escape).sum(axis=1))  # S2.3, S2.4
