from prepcal.models import POSITIVE
from prepcal.models.ode import CompartmentalModel, Events, Flow, Number


class Cholera(CompartmentalModel):
    parameters = {"beta": POSITIVE, "gamma": POSITIVE, "xi": POSITIVE, "delta": POSITIVE}
    period, step, time_unit = (0, 140), 0.5, "day"

    def initial(self, p):
        return {"S": 10000, "I": 0, "R": 0, "B": 10000}

    def flows(self, p, t, y):
        yield Flow("S", "I", p.beta * y.B / (y.B + 1e6), name="infection")
        yield Flow("I", "R", p.gamma)
        yield Flow(None, "B", p.xi * y.I)
        yield Flow("B", None, p.delta)

    def observe(self, p, t, y, flow):
        return {"cases": Events(flow.infection), "bacteria": Number(y.B)}
