from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from prepcal.models import REAL, Model, Outcome, Vector

STOMACHS = pd.read_csv(Path(__file__).parent / "stomachs.csv")
FOODS = ["invertebrate", "reptile", "bird", "other"]
COUNTS = STOMACHS[["fish", *FOODS]].to_numpy()
LAKE, LAKES = pd.factorize(STOMACHS["lake"])
IS_LARGE = (STOMACHS["size"] == "large").to_numpy(float)


class FoodChoice(Model):
    """A multinomial logistic regression. The baselines are fish, small animals and the first lake."""

    parameters = {
        "alpha": Vector(REAL, food=FOODS),
        "beta": Vector(REAL, lake=list(LAKES[1:]), food=FOODS),
        "gamma": Vector(REAL, food=FOODS),
    }

    def extra_log_likelihood(self, p):
        by_lake = pt.concatenate([pt.zeros((1, len(FOODS))), p.beta])
        log_odds = p.alpha + by_lake[LAKE] + IS_LARGE[:, None] * p.gamma
        shares = pm.math.softmax(pt.concatenate([pt.zeros((len(COUNTS), 1)), log_odds], axis=1), axis=1)
        return pm.logp(pm.Multinomial.dist(COUNTS.sum(axis=1), shares), COUNTS)

    def results(self, draws):
        # The published effects sum to zero over lakes, and over sizes.
        by_lake = np.pad(draws["beta"], [(0, 0), (1, 0), (0, 0)])
        centred = by_lake - by_lake.mean(axis=1, keepdims=True)
        for index, lake in enumerate(LAKES):
            yield Outcome(lake.lower(), f"Effect of Lake {lake}", "log odds", centred[:, index], {"food": FOODS})
        yield Outcome("large", "Effect of being large", "log odds", draws["gamma"] / 2, {"food": FOODS})
