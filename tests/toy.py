"""A model whose two measures are its two parameters, so that posteriors have closed forms. Its data are synthetic."""

import numpy as np

from prepcal.diagnostics.sampling.convergence import chain_statistics

MODEL = """
import pytensor.tensor as pt
from prepcal.models import POSITIVE, PROPORTION, Measure, Model, Outcome

class Direct(Model):
    parameters = {"share": PROPORTION, "rate": POSITIVE}
    measures = {"prevalence": Measure("proportion", ["all"]), "incidence": Measure("rate", ["all"])}

    def predict(self, p, queries):
        return p.vector("share" if query.measure == "prevalence" else "rate" for query in queries)

    def results(self, draws):
        yield Outcome("per_thousand", "People with HIV", "per 1000", 1000 * draws["share"], headline={})
"""
PARAMETERS = "name,estimate,low,high,distribution\nshare,,0,1,\nrate,,0,0.2,\n"
COUNTS = """measure,group,year,positive,tested,events,person_years
prevalence,all,2020,30,100,,
incidence,all,2020,,,12,400
"""


def toy_study(folder, targets=COUNTS, parameters=PARAMETERS, model=MODEL, settings=""):
    folder.mkdir(parents=True, exist_ok=True)
    files = {"study.toml": f'model = "model.py"\n{settings}', "model.py": model}
    for name, text in (files | {"parameters.csv": parameters, "targets.csv": targets}).items():
        (folder / name).write_text(text, encoding="utf-8")
    return folder


def assert_follows(draws, distribution, ess=None):
    """Each quantile of chains of draws is the distribution's, within four Monte Carlo errors."""
    draws = np.asarray(draws)
    ess = ess or chain_statistics(draws[..., None], ["x"])[["ess_bulk", "ess_tail"]].min(axis=None)
    assert ess > 300
    for share in (0.025, 0.25, 0.5, 0.75, 0.975):
        assert abs(np.mean(draws <= distribution.ppf(share)) - share) < 4 * np.sqrt(share * (1 - share) / ess)


def codes(notices):
    """The code of each notice. That of a remark on a target is the remark's own."""
    return [notice.figures.get("remark", notice).code for notice in notices]
