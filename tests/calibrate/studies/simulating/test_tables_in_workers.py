"""A simulator runs in another process, which must have the study's tables as well as its series."""

import numpy as np

from prepcal.calibrate import load_study

MODEL = """
from prepcal.models import POSITIVE, Measure, Simulator, Table


class Clinics(Simulator):
    parameters = {"rate": POSITIVE}
    measures = {"visits": Measure("count", ["all"])}
    clinics = Table(numbers=["people"])

    def simulate(self, p, queries, rng):
        return p.rate * sum(row["people"] for row in self.clinics.rows.values())
"""


def test_simulate_reads_the_rows_of_the_studys_table(tmp_path):
    files = {
        "study.toml": 'model = "model.py"',
        "model.py": MODEL,
        "parameters.csv": "name,low,high\nrate,1,3",
        "targets.csv": "measure,group,estimate,low,high\nvisits,all,600,500,700",
        "clinics.csv": "people\n100\n200",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    study = load_study(tmp_path)
    assert study.predictor(study.priors.with_fixed(np.array([[2.0]]))).item() == 600
