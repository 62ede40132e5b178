import numpy as np
import pytensor.tensor as pt

from prepcal.models import POSITIVE, PROPORTION, Measure, Model, Outcome, Trajectory, Vector


def prevalence(p, years):
    return p.plateau.mean() * pt.sigmoid(p.growth * (years - 2000))


class Logistic(Model):
    question = "How many adults with HIV are not on treatment?"
    parameters = {
        "plateau": Vector(PROPORTION, region=["north", "south"]),
        "growth": POSITIVE,
        "treated": PROPORTION,
        "adults": POSITIVE,
    }
    measures = {"prevalence": Measure("proportion", ["adults"]), "treated": Measure("proportion", ["adults"])}
    surveyed_inputs = {("treated", "adults"): "treated"}
    period = (1990, 2030)

    def predict(self, p, queries):
        return prevalence(p, np.array([(query.start + query.end) / 2 for query in queries]))

    def results(self, draws):
        years = np.array([1990.0, 2010.0, 2030.0])
        shares = draws.evaluate(lambda p: prevalence(p, years))
        untreated = shares[:, -1] * draws["adults"] * (1 - draws["treated"])
        yield Outcome("untreated", "Untreated in 2030", "people", untreated, headline={})
        dims = {"group": ["adults"], "year": years}
        yield Trajectory("prevalence", "HIV prevalence", "proportion", shares[:, None], dims)
