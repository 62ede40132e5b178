from pathlib import Path

import numpy as np
import pymc as pm

from prepcal.models import POSITIVE, PROPORTION, REAL, Model, Outcome

TITRES = np.loadtxt(Path(__file__).parent / "titres.txt")


class Mixture(Model):
    """Two normals, as for the antibody titres of people who have been infected and of those who have not."""

    parameters = {"mu_a": REAL, "mu_b": REAL, "sigma_a": POSITIVE, "sigma_b": POSITIVE, "share_a": PROPORTION}

    def extra_log_likelihood(self, p):
        components = [pm.Normal.dist(p.mu_a, p.sigma_a), pm.Normal.dist(p.mu_b, p.sigma_b)]
        return pm.logp(pm.Mixture.dist([p.share_a, 1 - p.share_a], components), TITRES)

    def results(self, draws):
        # Either component may be the lower, and the reference names them in order.
        low = draws["mu_a"] < draws["mu_b"]
        for name in ("mu", "sigma"):
            a, b = draws[name + "_a"], draws[name + "_b"]
            yield Outcome(name, name, "titre", np.c_[np.where(low, a, b), np.where(low, b, a)], {"group": ["1", "2"]})
        yield Outcome("theta", "Share low", "proportion", np.where(low, draws["share_a"], 1 - draws["share_a"]))
