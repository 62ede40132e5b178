"""The paper's equations: the risk from one HIV-positive partner (1.2 and 2.2), and the quarterly steps (2.1 to 2.5).

A state has the axes status (susceptible, infected) and sex (sex workers, men), and may have more after them. It counts
people for each sex worker of 1980. In a risk, the axis of sex is that of the person at risk.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from numpy.polynomial import chebyshev

from .. import Parameters, Tensor
from ..bernoulli import Cofactor, log_escape, partnership_risk, risk_from
from ..tracing import fuse

START = 1980
_SCALE_UP_BEGINS = 2003
_ART_LEVEL_REACHED = np.array([2012, 2014])  # Among the partners: men, then sex workers.
_CIRCUMCISION_LEVEL_REACHED = 2012

LEVELS = (chebyshev.chebpts2(13) + 1) / 2
_ART_CORNERS = np.array([0.0, 0, 1, 1])[:, None]
_CIRCUMCISION_CORNERS = np.array([0.0, 1, 0, 1])[:, None]


def run(p: Parameters, start: Tensor, risk_per_partner: Tensor) -> Tensor:
    """The state after each quarter on the first axis of `risk_per_partner`, which covers whole years."""

    # A step of a scan costs more than a quarter's arithmetic, so each step takes four.
    def year(risks: Tensor, last_year: Tensor, values: Tensor) -> Tensor:
        return fuse(_next_year, p.holding(values), last_year, risks)

    quarters, *shape = risk_per_partner.type.shape
    states: Any = pytensor.scan(
        year,
        sequences=[risk_per_partner.reshape((quarters // 4, 4, *shape))],
        outputs_info=[pt.broadcast_to(start, (4, 2, *shape))],
        non_sequences=[p.tensor],
        return_updates=False,
    )
    return states.reshape((quarters, 2, *shape))


def _next_year(p: Parameters, last_year: Tensor, risk_per_partner: Tensor) -> Tensor:
    states = [last_year[-1]]
    for quarter in range(4):
        states.append(_next_state(p, states[-1], risk_per_partner[quarter]))
    return pt.stack(states[1:])


def _next_state(p: Parameters, state: Tensor, risk_per_partner: Tensor) -> Tensor:
    """The state a quarter later: equation 2.5."""

    def by_sex(values: Tensor) -> Tensor:
        return pt.shape_padright(values, state.ndim - 2)

    recruits = by_sex(_starting_sizes(p) * p.vector(["recruitment_women", "recruitment_men"]))
    mortality = by_sex(p.vector(["background_mortality_women", "background_mortality_men"]))
    aids_mortality = by_sex(p.vector(["aids_mortality_women", "aids_mortality_men"]))
    susceptible = state[0]
    infected = state[1]
    infections = susceptible * quarterly_risk(p, state, risk_per_partner)
    return pt.stack(
        [
            recruits + (1 - mortality) * susceptible - infections,
            (1 - mortality - aids_mortality) * infected + infections,
        ]
    )


def quarterly_risk(p: Parameters, state: Tensor, risk_per_partner: Tensor) -> Tensor:
    """The risk of infection in a quarter, by sex: equations 2.1 and 2.2.

    With the state held fixed, this is the static model, 1.2.
    """
    size = state[0] + state[1]
    one: Tensor = pt.ones_like(size[0])
    partners = pt.stack([one, size[0] / size[1]]) * p.partners_fsw  # 2.4
    return risk_from(log_escape(risk_per_partner, prevalence(state)[::-1], partners))


def prevalence(state: Tensor) -> Tensor:
    return state[1] / (state[0] + state[1])  # 2.3


def starting_state(p: Parameters) -> Tensor:
    infected = p.vector(["prevalence_fsw_1980", "prevalence_men_1980"])
    return _starting_sizes(p) * pt.stack([1 - infected, infected])


def _starting_sizes(p: Parameters) -> Tensor:
    """One sex worker, and as many men as balance their partnerships."""
    return p.partners_fsw / p.vector(["partners_fsw", "partners_men"])


@dataclass(frozen=True)
class Transmission:
    """The risk from one HIV-positive partner in a quarter, as condoms, ART and circumcision spread.

    None of this depends on the epidemic's state, so it stays outside the scan. Nor is it worked out anew for each
    quarter. It is linear in the coverage of ART and of circumcision, so their first and last levels (four corners) give
    it exactly at any date. It is so smooth in condom use that a polynomial through 13 `LEVELS` gives it to rounding
    error.

    `full` is false for the structure without ART, circumcision and STIs.
    """

    full: bool
    condom_before: float
    condom_level_reached: float

    def without_prep(self, p: Parameters, years: np.ndarray) -> Tensor:
        """The risk by quarter and sex, for the quarters that start at these dates."""

        def on_the_way(p: Parameters) -> Tensor:
            return self._at_corners(p, (1 - LEVELS) * p.condom_use_1980 + LEVELS * self.condom_before).ravel()

        progress = _ramp(years, START, self.condom_level_reached)
        of_levels = chebyshev.chebval(2 * progress - 1, polynomial_through(np.eye(len(LEVELS))))
        # The axes are time, corner, sex (twice, since each takes only its own risk) and level.
        weights = np.einsum("tcs,sz,lt->tsczl", self._corner_weights(years), np.eye(2), of_levels)
        return pt.dot(weights.reshape(2 * len(years), -1), fuse(on_the_way, p)).reshape((len(years), 2))

    def with_prep(self, p: Parameters, years: np.ndarray, effectiveness: np.ndarray, condom_use: np.ndarray) -> Tensor:
        """The risk by quarter, sex and scenario. In each, every sex worker takes PrEP, and condom use changes."""
        left_by_prep = 1 - np.outer([1, 0], effectiveness)
        sti_rise = 1 + self.condom_before - condom_use
        corners = fuse(lambda p: self._at_corners(p, condom_use, left_by_prep, sti_rise), p)
        return (corners * self._corner_weights(years)[..., None]).sum(axis=1)

    def _corner_weights(self, years: np.ndarray) -> np.ndarray:
        """The weight of each corner, by quarter, corner and sex."""
        if not self.full:
            return np.ones((len(years), 1, 2))
        art = _ramp(years[:, None, None], _SCALE_UP_BEGINS, _ART_LEVEL_REACHED)
        circumcision = _ramp(years[:, None, None], _SCALE_UP_BEGINS, _CIRCUMCISION_LEVEL_REACHED)
        return np.where(_ART_CORNERS, art, 1 - art) * np.where(_CIRCUMCISION_CORNERS, circumcision, 1 - circumcision)

    def _at_corners(self, p: Parameters, condom_use: Tensor, left_by_prep: Tensor = 1, sti_rise: Tensor = 1) -> Tensor:
        """The risk by corner, sex and level of condom use."""

        def by_sex(of_fsw: str, of_men: str) -> Tensor:
            return p.vector([of_fsw, of_men])[None, :, None]

        transmission = by_sex("transmission_per_act_male_to_female", "transmission_per_act_female_to_male")
        per_act_risk = transmission * left_by_prep * (1 - p.condom_efficacy * condom_use)
        acts = by_sex("sex_acts_fsw", "sex_acts_men")
        if not self.full:
            return partnership_risk(per_act_risk, acts)
        on_art = _ART_CORNERS[..., None] * by_sex("art_coverage_men_2012", "art_coverage_fsw_2014")
        circumcised = pt.where(_CIRCUMCISION_CORNERS[..., None], p.circumcised_2012, p.circumcised_2003)
        cofactors = [
            Cofactor(pt.minimum(p.sti_probability * sti_rise, 1), p.sti_multiplier),
            Cofactor(on_art, 1 - p.art_efficacy),
            Cofactor(circumcised, 1 - by_sex("circumcision_efficacy_women", "circumcision_efficacy_men")),
        ]
        return partnership_risk(per_act_risk, acts, cofactors)


def polynomial_through(values: np.ndarray) -> np.ndarray:
    """Chebyshev coefficients, in `2 * level - 1`, for values with LEVELS on their first axis."""
    return np.linalg.solve(chebyshev.chebvander(2 * LEVELS - 1, len(LEVELS) - 1), values)


def _ramp(years: np.ndarray, begins: float, ends: float | np.ndarray) -> np.ndarray:
    return np.clip((years - begins) / (ends - begins), 0, 1)
