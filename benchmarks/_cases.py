"""The inputs that the benchmarks make for themselves."""

import sys
from pathlib import Path

import numpy as np

# The date from which each country's surveys are left out. Only one or two by age remain, which once made fits diverge.
FEW_SURVEYS = {"lesotho": 2010, "tanzania": 2008, "cameroon": 2005}

_GROUPS = ("fsw", "clients", "agyw", "women_25_34", "men_20_34")
_PRODUCTS = ("oral", "cabotegravir", "lenacapavir")
_POOLED_MODEL = """import numpy as np
import pytensor.tensor as pt
from prepcal.models import REAL, Measure, Model, Outcome, Vector

SITES = [f"site_{{at}}" for at in range({size})]

class Sites(Model):
    parameters = {{"level": Vector(REAL, site=SITES)}}
    measures = {{"prevalence": Measure("proportion", SITES)}}

    def predict(self, p, queries):
        return pt.sigmoid(p.level[np.array([SITES.index(query.group) for query in queries])])

    def results(self, draws):
        yield Outcome("mean", "Mean", "number", draws["level"].mean(axis=1), headline={{}})
"""


def programmes(file: Path, count: int, first: int = 0) -> Path:
    """A table of programmes that differ in product, group and years."""
    rows = [
        f"P{at},{_PRODUCTS[at % 3]},{_GROUPS[at % 5]},{2027 + at % 6}-{2037 + at % 7},0.2\n"
        for at in range(first, first + count)
    ]
    file.write_text("programme,product,group,years,coverage\n" + "".join(rows), encoding="utf-8")
    return file


def pooled_vector(folder: Path, size: int) -> Path:
    """A study of one pooled vector, with a synthetic survey of 500 people for each entry."""
    rng = np.random.default_rng(1)
    positives = rng.binomial(500, 1 / (1 + np.exp(-rng.normal(-2, 0.5, size))))
    rows = "".join(f"prevalence,site_{at},{count},500\n" for at, count in enumerate(positives))
    priors = 'level,"normal(centre, spread)"\ncentre,"normal(-2, 1)"\nspread,halfnormal(1)\n'
    files = {
        "study.toml": 'model = "model.py"\n',
        "model.py": _POOLED_MODEL.format(size=size),
        "parameters.csv": f"name,distribution\n{priors}",
        "targets.csv": f"measure,group,positive,tested\n{rows}",
    }
    _write(folder, {name: text.encode() for name, text in files.items()})
    return folder


def write_few_surveys() -> None:
    """Each of `FEW_SURVEYS` as `backtest --keep on_art` fits it, in the folder that the command line names."""
    from prepcal.calibrate import load_study
    from prepcal.calibrate.studies.loading import study_files
    from prepcal.calibrate.verbs.backtest import without_later

    for country, date in FEW_SURVEYS.items():
        study, _ = without_later(load_study(f"national-{country}"), date, ["on_art"])
        _write(Path(sys.argv[1], country), study_files(study))


def _write(folder: Path, files: dict[str, bytes]) -> None:
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
