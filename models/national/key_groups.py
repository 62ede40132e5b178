"""Joining and leaving the key groups: sex workers, their clients, and men who have sex with men."""

import numpy as np
import pytensor.tensor as pt

from .. import Parameters, Tensor
from .groups import BANDS, KEY_ROWS, OTHER_ROWS, OTHER_WOMEN, RISK_GROUPS, SEX_OF

# Assumed: how common each key group is at each age, beside the average at 15-49.
_BY_AGE = np.array(
    [
        (0.8, 1.5, 1.4, 1.1, 0.8, 0.5, 0.3, 0.1, 0, 0, 0, 0),
        (0.5, 1.3, 1.3, 1.2, 1.0, 0.9, 0.7, 0.5, 0.3, 0.2, 0.1, 0),
        (2.2, 1.6, 0.6, 0.3, 0.1, 0.1, 0, 0, 0, 0, 0, 0),
    ]
)
_LEAST_SHARE = 1e-9  # So that a group whose share is set to 0 still has a prevalence.
_LEFT_ROWS = OTHER_ROWS[SEX_OF[KEY_ROWS]]


def risk_shares(p: Parameters) -> Tensor:
    """The share of each sex and age that is in each risk group, towards which turnover tends."""
    overall: Tensor = pt.maximum(pt.stack([p.fsw_share, p.client_share, p.msm_share]), _LEAST_SHARE)
    is_other = np.isin(np.arange(len(RISK_GROUPS)), OTHER_ROWS)
    return is_other[:, None] + _moved(overall[:, None] * _BY_AGE)


def joining_rates(p: Parameters, uninfected: Tensor, infected: Tensor) -> tuple[Tensor, Tensor]:
    """The rates of joining each key group, by age, of people without HIV and with it.

    Women with HIV take up sex work more often. That changes who joins, and not how many.
    """
    shares = risk_shares(p)
    mean_rate = _leaving_rate(p) * shares[KEY_ROWS] / shares[_LEFT_ROWS]
    negative = uninfected[OTHER_WOMEN]
    positive = infected[OTHER_WOMEN]
    ratio = p.fsw_entry_risk * (1 + p.fsw_place_excess)
    without_hiv = (negative + positive) / (negative + ratio * positive)
    alike = np.ones(BANDS)
    return (
        mean_rate * pt.stack([without_hiv, alike, alike]),
        mean_rate * pt.stack([ratio * without_hiv, alike, alike]),
    )


def turnover(p: Parameters, people: Tensor, joining_rate: Tensor) -> Tensor:
    """The change in a compartment in a year, from joining the key groups and leaving them."""
    return _moved(joining_rate * people[..., _LEFT_ROWS, :] - _leaving_rate(p) * people[..., KEY_ROWS, :])


def _leaving_rate(p: Parameters) -> Tensor:
    years: Tensor = pt.stack([p.fsw_years, p.client_years, p.msm_years])
    return 1 / years[:, None]


def _moved(joining: Tensor) -> Tensor:
    """The change in each risk group, from the net number who join each key group."""
    fsw, clients, msm = (joining[..., key, :] for key in range(len(KEY_ROWS)))
    return pt.stack([-fsw, fsw, -clients - msm, clients, msm], axis=-2)
