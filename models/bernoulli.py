"""The Bernoulli model of HIV risk, where every sex act is an independent chance of infection.

Arguments are tensors that broadcast against each other. Risks are composed as logs of the chance of escaping, by
`log1p` and `expm1`, so that a per-act risk of 1e-15 keeps all its digits.
"""

from collections.abc import Sequence
from itertools import chain, product
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt

from .parameters import Tensor

__all__ = ["Cofactor", "log_escape", "partnership_risk", "risk_from"]


class Cofactor(NamedTuple):
    """Something that changes the risk in some partnerships, such as an STI, ART or circumcision.

    Attributes:
        share: The share of partnerships in which it is present.
        factor: What it multiplies the per-act risk by, where it is.
    """

    share: Tensor
    factor: Tensor


def partnership_risk(per_act_risk: Tensor, acts: Tensor, cofactors: Sequence[Cofactor] = ()) -> Tensor:
    """The chance of infection by one HIV-positive partner.

    Args:
        per_act_risk: The chance of infection in one act, with no cofactor present.
        acts: The number of acts with that partner.
        cofactors: What may be present in the partnership, each independently of the others.

    Returns:
        The chance, averaged over every mix of the cofactors.
    """
    if not cofactors:
        return risk_from(acts * pt.log1p(-per_act_risk))
    terms = [per_act_risk, acts, *chain.from_iterable(cofactors)]
    axes = max(pt.as_tensor(term).ndim for term in terms)
    # The mixes lie along a new first axis. For each cofactor, it holds 1 where that is present and 0 where it is not.
    mixes = np.array(list(product((0.0, 1.0), repeat=len(cofactors))))
    presences = mixes.T.reshape(len(cofactors), -1, *[1] * axes)
    share_of_mix = 1.0
    factor_of_mix = 1.0
    for present, (share, factor) in zip(presences, cofactors, strict=True):
        share_of_mix = share_of_mix * ((1 - present) + (2 * present - 1) * share)
        factor_of_mix = factor_of_mix * ((1 - present) + present * factor)
    return pt.sum(share_of_mix * partnership_risk(factor_of_mix * per_act_risk, acts), axis=0)


def log_escape(risk_if_positive: Tensor, partner_prevalence: Tensor, partners: Tensor) -> Tensor:
    """The log of the chance that none of some partners infects.

    Args:
        risk_if_positive: The chance of infection by one partner who has HIV, as `partnership_risk` gives it.
        partner_prevalence: The share of such partners who have HIV.
        partners: The number of such partners.

    Returns:
        The log of the chance. Those of several kinds of partner add up.
    """
    return partners * pt.log1p(-partner_prevalence * risk_if_positive)


def risk_from(log_of_escape: Tensor) -> Tensor:
    """The chance of infection, from the log of the chance of escaping it.

    Args:
        log_of_escape: What `log_escape` gives, or a sum of such terms.

    Returns:
        The chance of infection.
    """
    return pt.neg(pt.expm1(log_of_escape))
