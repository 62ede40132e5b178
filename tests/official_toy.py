"""A level and a trend with a normal posterior on the log scale, so that official estimates move it in closed form.

All of its figures are synthetic.
"""

import numpy as np
from toy import toy_study

MODEL = """
import numpy as np
import pytensor.tensor as pt
from prepcal.models import POSITIVE, REAL, Decision, Measure, Model, Option, Outcome, Trajectory

class Trend(Model):
    parameters = {"level": REAL, "idle": POSITIVE, "slope": REAL, "price": POSITIVE}
    measures = {
        "plhiv": Measure("count", ["adults"], is_events=False),
        "new_infections": Measure("count", ["adults"], is_events=True),
        "prevalence": Measure("proportion", ["adults", "women"]),
    }
    options = {"worth": Option(500.0, "The worth of a case averted")}
    period = (1990, 2040)
    alike_measures = [("plhiv", "prevalence")]
    what_if_inputs = ("price", "worth")

    def predict(self, p, queries):
        # What is counted over a span takes the value of its middle.
        times = np.array([(query.start + query.end) / 2 for query in queries])
        scales = np.array([{"plhiv": 1, "new_infections": 0.1, "prevalence": 1e-5}[each.measure] for each in queries])
        return scales * 1000 * pt.exp(p.level + p.slope * (times - 2020) / 10)

    def course(self, draws, times):
        return 1000 * np.exp(draws["level"][:, None] + draws["slope"][:, None] * (times - 2020) / 10)

    def what_if_results(self, draws):
        averted = self.course(draws, np.array([2025])) / 1000
        yield Outcome("log_averted", "Cases averted, as a log", "number", np.log(averted[:, 0]), headline={})
        yield Decision(
            "treat", "Whether to treat", "cases averted", averted, {"option": ["Treat"]}, cost=draws["price"][:, None],
            cost_unit="USD", exclusive=True, willingness_to_pay=self.chosen["worth"], usual_willingness_to_pay=500,
        )

    def other_results(self, draws):
        years = np.arange(1990, 2041)
        dims = {"group": ["adults"], "year": years}
        yield Trajectory("plhiv", "People with HIV", "people", self.course(draws, years)[:, None], dims, (2010, 2030))

    def results(self, draws):
        return [*self.what_if_results(draws), *self.other_results(draws)]

    def indicators(self, draws):
        years = np.arange(2000, 2030)
        dims = {"group": ["adults"], "year": years}
        yield Trajectory("plhiv", "People with HIV", "people", self.course(draws, years + 1)[:, None], dims)
"""
PARAMETERS = """name,estimate,distribution,unit,source
level,,"normal(0, 1)",,A paper
idle,,"lognormal(3, 0.1)",,A paper
slope,,"normal(0, 0.2)",,A paper
price,300,,USD,Assumed
"""
SURVEY = "measure,group,year,estimate,error,sd\nplhiv,adults,2005,1000,lognormal,0.2\n"
HEADER = "measure,group,year,estimate,low,high,source\n"
SD = 0.1
"""Of the log, by the bounds of `official_table`."""


def official_table(people):
    """One series, with so many digits that its rounding is nothing."""
    low, high = people * np.exp(1.96 * SD * np.array([-1, 1]))
    return HEADER + "".join(f"plhiv,adults,{year},{people},{low},{high},Agency 2025\n" for year in range(2010, 2025))


def official_study(folder, official, targets=SURVEY, settings=""):
    toy_study(folder, targets, PARAMETERS, MODEL, settings)
    (folder / "official.csv").write_text(official, encoding="utf-8")
    return folder


def log_people_in_2025(people=None, covariance=None):
    """The posterior's mean and sd, in thousands: given the survey, and the ends of 2014, 2019 and 2024 if any."""
    survey = np.array([1, -1.5])
    precision = np.diag([1, 25.0]) + np.outer(survey, survey) / 0.2**2
    pull = np.zeros(2)
    if people:
        design = np.array([[1, -0.5], [1, 0], [1, 0.5]])
        weights = design.T @ np.linalg.inv(covariance)
        precision += weights @ design
        pull = weights @ np.full(3, np.log(people / 1000))
    asked = np.array([1, 0.5])
    return asked @ np.linalg.solve(precision, pull), np.sqrt(asked @ np.linalg.solve(precision, asked))
