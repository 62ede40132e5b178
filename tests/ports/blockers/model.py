import pytensor.tensor as pt

from prepcal.models import REAL, Measure, Model, Outcome, Vector

TRIALS = [f"trial_{number}" for number in range(1, 23)]


class MetaAnalysis(Model):
    """Trials of beta-blockers, each with its own log odds of death in the control arm, and its own log odds ratio."""

    parameters = {"mu": Vector(REAL, trial=TRIALS), "delta": Vector(REAL, trial=TRIALS), "delta_new": REAL}
    measures = {
        "control_mortality": Measure("proportion", TRIALS, dated=False),
        "treated_mortality": Measure("proportion", TRIALS, dated=False),
    }

    def predict(self, p, queries):
        trial = [TRIALS.index(query.group) for query in queries]
        treated = [float(query.measure == "treated_mortality") for query in queries]
        return pt.sigmoid(p.mu[trial] + p.delta[trial] * treated)

    def results(self, draws):
        yield Outcome("sigma", "Sd of the effect between trials", "log odds ratio", draws["tau"] ** -0.5)
        yield Outcome("new_trial", "Effect in a new trial", "log odds ratio", draws["delta_new"])
