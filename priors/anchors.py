"""How a fixed entry of a random walk holds the entries before it, which makes that stretch a Brownian bridge."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from itertools import batched

from .arithmetic import Term, combined
from .families import FAMILIES, WALK
from .prior import Prior

# Each is normal on the scale on which a parameter with its reach walks.
_NORMAL_ON_ITS_SCALE = ("normal", "lognormal", "logitnormal")


def anchored(priors: Mapping[str, Prior], previous: Mapping[str, str]) -> tuple[dict[str, Prior], dict[str, str]]:
    """The priors with their anchors, and for each fixed entry the free one before it that it cannot hold, if any.

    `previous` gives the entry before each. A fixed entry that holds nothing loses its `step_sd`.
    """
    found = {name: replace(prior, anchor="", ahead=0.0) if prior.anchor else prior for name, prior in priors.items()}
    unheld = {}
    for anchor in priors.values():
        if anchor.step_sd is None:
            continue
        steps: Counter[Term] = Counter([anchor.step_sd])
        # A walk in the log or the log odds never reaches an end of its support.
        is_reachable = anchor.support[0] < anchor.median < anchor.support[1]
        name = previous[anchor.name]
        while name and not (prior := found[name]).is_fixed:
            if not (is_reachable and _can_be_held(prior)):
                unheld[anchor.name] = name
                break
            found[name] = replace(prior, anchor=anchor.name, ahead=_variance(steps))
            if prior.distribution != WALK:
                break
            steps[prior.arguments[0][1]] += 1
            name = prior.previous
        if not (previous[anchor.name] and found[previous[anchor.name]].anchor):
            found[anchor.name] = replace(anchor, step_sd=None)
    return found, unheld


def step_sd_of(prior: Prior) -> Term | None:
    """The sd of the step into an entry of a walk, whether it is free or fixed."""
    return prior.arguments[0][1] if prior.distribution == WALK else prior.step_sd


def _can_be_held(prior: Prior) -> bool:
    if prior.distribution == WALK:
        return True
    is_normal = prior.distribution in _NORMAL_ON_ITS_SCALE and FAMILIES[prior.distribution].reach == prior.support
    return is_normal and not prior.bias


def _variance(steps: Mapping[Term, int]) -> Term:
    """That of a sum of steps, from how many there are of each sd."""
    parts = [combined("*", float(count), combined("*", sd, sd)) for sd, count in steps.items()]
    while len(parts) > 1:  # In pairs, so that a long walk's formula stays shallow.
        parts = [combined("+", *pair) if pair[1:] else pair[0] for pair in batched(parts, 2)]
    return parts[0]
