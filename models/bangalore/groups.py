"""The 14 groups and 38 states, numbered as in Mitchell et al. (2016) but from 0.

`negative` is the paper's X, by testing state and group. `positive` is its Y, by stage, care state and group.
"""

import numpy as np

from .. import Tensor
from ..ode import Named

MSM_NAMES = ("panthi_bisexual", "kothi_hijra", "double_decker")
_CURRENT_NAMES = (*MSM_NAMES, "low_condom_fsw", "high_condom_fsw", "clients")
GROUPS = (*_CURRENT_NAMES, *(f"former_{name}" for name in _CURRENT_NAMES), "low_risk_men", "low_risk_women")

PANTHI, KOTHI, DOUBLE_DECKER, LOW_CONDOM, HIGH_CONDOM, CLIENTS = range(6)
MSM = slice(0, 3)
HIGH_RISK_MSM = slice(1, 3)
FSW = slice(3, 5)
MSM_AND_FSW = slice(0, 5)
CURRENT = slice(0, 6)
FORMER = slice(6, 12)
LOW_RISK = slice(12, 14)

STAGES = 7
ACUTE, CD4_OVER_500, CD4_350_TO_500, CD4_200_TO_350, CD4_UNDER_200, PRE_AIDS, AIDS = range(STAGES)

# Both kinds of compartment begin with those whom routine testing never reaches, and those whom it can.
NEVER_TESTED, TESTABLE = range(2)
ON_PREP = 2
IN_CARE, ON_ART, DROPPED_OUT = range(2, 5)
OFF_ART = [NEVER_TESTED, TESTABLE, IN_CARE, DROPPED_OUT]

FEMALE = np.array([name.endswith(("fsw", "women")) for name in GROUPS])

_EVERYONE = np.arange(len(GROUPS))
# Each name that a target or an outcome may use, and the groups that it adds up.
MEMBERS = {name: _EVERYONE[[group]] for group, name in enumerate(GROUPS)} | {
    "fsw": _EVERYONE[FSW],
    "msm": _EVERYONE[MSM],
    "high_risk_msm": _EVERYONE[HIGH_RISK_MSM],
    "fsw_and_msm": _EVERYONE[MSM_AND_FSW],
    "former_fsw": _EVERYONE[FORMER][FSW],
    "former_msm": _EVERYONE[FORMER][MSM],
    "women": _EVERYONE[FEMALE],
    "men": _EVERYONE[~FEMALE],
    "adults": _EVERYONE,
}


def membership(names: tuple[str, ...] | list[str]) -> np.ndarray:
    """The matrix that turns a value for each of the 14 groups into a total for each of these names."""
    return np.array([np.isin(_EVERYONE, MEMBERS[name]) for name in names], dtype=np.float64).T


def group_sizes(y: Named) -> Tensor:
    """The number of people in each of the 14 groups."""
    return y.negative.sum(axis=0) + y.positive.sum(axis=(0, 1))
