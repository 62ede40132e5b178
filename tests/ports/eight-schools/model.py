"""Rubin's eight schools: the effects of coaching on test scores, pooled with a half-Cauchy spread."""

from prepcal.models import REAL, Measure, Model, Outcome, Vector

SCHOOLS = list("12345678")


class Schools(Model):
    parameters = {"theta": Vector(REAL, school=SCHOOLS)}
    measures = {"effect": Measure("real", SCHOOLS)}

    def predict(self, p, queries):
        return p.theta[[SCHOOLS.index(query.group) for query in queries]]

    def results(self, draws):
        yield Outcome("mean_effect", "Mean effect", "points", draws["theta"].mean(axis=1), headline={})
