import numpy as np

from prepcal.models import POSITIVE, Outcome
from prepcal.models.ode import CompartmentalModel, Flow, Number

DOSE, VOLUME = 30, 2


class Drug(CompartmentalModel):
    parameters = {"k_a": POSITIVE, "k_m": POSITIVE, "v_m": POSITIVE}
    period, step, time_unit = (0, 10), 0.1, "day"

    def initial(self, p):
        return {"gut": DOSE / VOLUME, "blood": 0}

    def flows(self, p, t, y):
        yield Flow("gut", "blood", p.k_a)
        yield Flow("blood", None, p.v_m / VOLUME / (p.k_m + y.blood))

    def observe(self, p, t, y, flow):
        return {"concentration": Number(y.blood)}

    def results(self, draws):
        for name in self.parameters:
            yield Outcome(f"log_{name}", f"Log of {name}", "log", np.log(draws[name]))
