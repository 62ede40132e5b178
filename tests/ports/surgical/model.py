"""Deaths after cardiac surgery on infants in twelve hospitals, with a random effect for each in the log odds."""

from prepcal.models import PROPORTION, Measure, Model, Outcome, Vector

HOSPITALS = list("abcdefghijkl")


class Surgical(Model):
    parameters = {"p": Vector(PROPORTION, hospital=HOSPITALS)}
    measures = {"mortality": Measure("proportion", HOSPITALS)}

    def predict(self, p, queries):
        return p.p[[HOSPITALS.index(query.group) for query in queries]]

    def results(self, draws):
        yield Outcome("mean_mortality", "Mean mortality", "proportion", draws["p"].mean(axis=1), headline={})
