import numpy as np
import pytensor.tensor as pt

from prepcal.models import REAL, Measure, Model, Outcome


class Stagnant(Model):
    parameters = {"alpha": REAL, "before": REAL, "after": REAL, "change": REAL}
    measures = {"height": Measure("real", ["all"])}
    period = (-2, 2)

    def predict(self, p, queries):
        x = np.array([query.start for query in queries]) - p.change
        return p.alpha + pt.where(x >= 0, p.after, p.before) * x

    def results(self, draws):
        yield Outcome("sigma", "The error's sd", "log cm", draws["precision"] ** -0.5)
