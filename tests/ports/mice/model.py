from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from prepcal.models import POSITIVE, REAL, Model, Outcome, Vector

MICE = pd.read_csv(Path(__file__).parent / "mice.csv")
ARM, ARMS = pd.factorize(MICE["arm"])


class Survival(Model):
    """Weibull times to death in four arms, with the cumulative hazard exp(beta) * weeks ** r. Some are censored."""

    parameters = {"beta": Vector(REAL, arm=list(ARMS)), "r": POSITIVE}

    def extra_log_likelihood(self, p):
        weeks = MICE["weeks"].to_numpy(float)
        lifetime = pm.Weibull.dist(alpha=p.r, beta=pt.exp(-p.beta[ARM] / p.r))
        last_seen = np.where(MICE["died"], np.inf, weeks)
        return pm.logp(pm.Censored.dist(lifetime, lower=None, upper=last_seen), weeks)

    def results(self, draws):
        contrasts = draws["beta"][:, 1:] - draws["beta"][:, :1]
        label = "Log hazard ratio against the irradiated control"
        yield Outcome("contrast", label, "log ratio", contrasts, {"arm": list(ARMS[1:])})
