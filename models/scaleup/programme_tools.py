"""The paper's tools for one woman with one kind of partner: equations S1.1 to S1.8, and Figures 1 and 2.

Defaults for transmission, condoms and PrEP are the paper's central values. The paper does not print the behaviour
behind its figures: one act with each partner, and the higher-risk woman's acts and condom use, are assumed.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.compile.mode import Mode

from .. import Heatmap
from ..bernoulli import log_escape, partnership_risk, risk_from

TRANSMISSION = 0.00085
CONDOM_EFFICACY = 0.85
PREP_PROTECTION = 0.22 * 0.86  # Retention, times the middle of the range for PrEP's cut in risk.
WHO_THRESHOLD = 3.0


@cache
def _risk_function() -> Any:
    inputs = [pt.dvector() for _ in range(4)]
    prevalence, partners, acts, per_act_risk = inputs
    risk = risk_from(log_escape(partnership_risk(per_act_risk, acts), prevalence, partners))
    return pytensor.function(inputs, risk, mode=Mode("py", "None"))  # Runs on NumPy, with nothing to compile.


def individual_risk(
    partner_prevalence: ArrayLike,
    partners: ArrayLike,
    acts_per_partner: ArrayLike,
    condom_use: ArrayLike,
    prep_protection: ArrayLike = 0.0,
    transmission: float = TRANSMISSION,
    condom_efficacy: float = CONDOM_EFFICACY,
) -> np.ndarray:
    """A year's risk: S1.1, or S1.2 with `prep_protection`."""
    per_act_risk = transmission * (1 - np.asarray(prep_protection)) * (1 - condom_efficacy * np.asarray(condom_use))
    arrays = np.broadcast_arrays(partner_prevalence, partners, acts_per_partner, per_act_risk)
    return _risk_function()(*(array.astype(float).ravel() for array in arrays)).reshape(arrays[0].shape)


def simple_relative_cost(
    *,
    relative_acts: ArrayLike,
    relative_partner_prevalence: ArrayLike,
    condom_use_lower_risk: ArrayLike,
    condom_use_higher_risk: ArrayLike,
    relative_prep_protection: ArrayLike = 1.0,
    condom_efficacy: float = CONDOM_EFFICACY,
) -> np.ndarray:
    """The unit cost at which PrEP is as cost-effective for a lower-risk woman as for a higher-risk one (S1.8).

    The rule holds while risks are small. Arrays broadcast against each other.

    Args:
        relative_acts: Her number of sex acts, over the higher-risk woman's.
        relative_partner_prevalence: HIV prevalence among her partners, over that among the higher-risk woman's.
        condom_use_lower_risk: The share of her acts with a condom.
        condom_use_higher_risk: The same share for the higher-risk woman.
        relative_prep_protection: The protection that PrEP gives her, over what it gives the higher-risk woman.
        condom_efficacy: The share of an act's risk that a condom removes.

    Returns:
        Her unit cost, over the higher-risk woman's.
    """
    lower = 1 - condom_efficacy * np.asarray(condom_use_lower_risk)
    higher = 1 - condom_efficacy * np.asarray(condom_use_higher_risk)
    exposure = np.asarray(relative_acts) * np.asarray(relative_partner_prevalence)
    return exposure * lower / higher * np.asarray(relative_prep_protection)


def incidence_heatmap(
    partner_prevalences: Sequence[float] = (0.05, 0.10, 0.20, 0.40),
    *,
    transmission: float = TRANSMISSION,
    condom_efficacy: float = CONDOM_EFFICACY,
) -> Heatmap:
    """Figure 1: a woman's yearly risk by sex acts a month and condom use, with WHO's threshold for offering PrEP.

    Args:
        partner_prevalences: HIV prevalence among her partners, as a proportion, for each panel.
        transmission: The chance of infection in one act with an HIV-positive man, with no condom.
        condom_efficacy: The share of that risk that a condom removes.

    Returns:
        Her risk per 100 person-years, by prevalence, acts a month and condom use.
    """
    acts = np.arange(0.0, 61, 2)
    condom_use = np.linspace(0, 1, 21)
    prevalence = np.reshape(partner_prevalences, (-1, 1, 1))
    risk = individual_risk(prevalence, 12 * acts[:, None], 1, condom_use, 0, transmission, condom_efficacy)
    return Heatmap(
        "incidence_by_risk_factor",
        "Yearly HIV incidence without PrEP, assuming one act with each partner; WHO's threshold for PrEP is 3",
        "per 100 person-years",
        100 * risk,
        {
            "Prevalence in partners": [f"{share:.0%}" for share in partner_prevalences],
            "Sex acts a month": acts,
            "Condom use (%)": 100 * condom_use,
        },
        threshold=WHO_THRESHOLD,
    )


def relative_cost_heatmap(
    partner_prevalences: Sequence[float] = (0.10, 0.20, 0.30, 0.40),
    *,
    higher_risk_partner_prevalence: float = 0.40,
    higher_risk_monthly_acts: float = 30.0,
    higher_risk_condom_use: float = 0.70,
    prep_protection: float = PREP_PROTECTION,
    relative_prep_protection: float = 1.0,
    transmission: float = TRANSMISSION,
    condom_efficacy: float = CONDOM_EFFICACY,
) -> Heatmap:
    """Figure 2: the relative unit cost at which PrEP is as cost-effective for a lower-risk woman (S1.5).

    Args:
        partner_prevalences: HIV prevalence among the lower-risk woman's partners, as a proportion, for each panel.
        higher_risk_partner_prevalence: HIV prevalence among the higher-risk woman's partners.
        higher_risk_monthly_acts: The higher-risk woman's sex acts a month.
        higher_risk_condom_use: The share of those acts with a condom.
        prep_protection: The share of each act's risk that PrEP removes for the higher-risk woman.
        relative_prep_protection: The lower-risk woman's protection, over the higher-risk woman's.
        transmission: The chance of infection in one act with an HIV-positive man, with no condom.
        condom_efficacy: The share of that risk that a condom removes.

    Returns:
        The lower-risk woman's unit cost over the other's, by prevalence and by her relative acts and condom use.
    """

    def averted(prevalence: Any, monthly_acts: Any, condom_use: Any, protection: float) -> np.ndarray:  # S1.3
        partners = 12 * monthly_acts
        off_prep = individual_risk(prevalence, partners, 1, condom_use, 0, transmission, condom_efficacy)
        on_prep = individual_risk(prevalence, partners, 1, condom_use, protection, transmission, condom_efficacy)
        return off_prep - on_prep

    relative = np.linspace(0, 1.4, 29)
    higher = averted(higher_risk_partner_prevalence, higher_risk_monthly_acts, higher_risk_condom_use, prep_protection)
    lower = averted(
        np.reshape(partner_prevalences, (-1, 1, 1)),
        higher_risk_monthly_acts * relative[:, None],
        np.minimum(1, higher_risk_condom_use * relative),
        prep_protection * relative_prep_protection,
    )
    return Heatmap(
        "relative_cost_by_risk_factor",
        "Unit cost at which PrEP is as cost-effective for a lower-risk woman as for one assumed to have "
        f"{higher_risk_monthly_acts:g} acts a month, {higher_risk_condom_use:.0%} condom use and "
        f"{higher_risk_partner_prevalence:.0%} prevalence in partners",
        "ratio of unit costs",
        lower / higher,
        {
            "Prevalence in her partners": [f"{share:.0%}" for share in partner_prevalences],
            "Relative sex acts (%)": 100 * relative,
            "Relative condom use (%)": 100 * relative,
        },
        threshold=1.0,
    )
