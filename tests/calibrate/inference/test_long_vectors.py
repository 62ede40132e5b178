"""Studies with more informed directions than rough draws follow, and more parameters than `check` tries singly."""

import numpy as np
import pytest

from prepcal.calibrate import check, load_study
from prepcal.calibrate.inference import nuts
from prepcal.calibrate.inference.transport import randomise_then_optimise
from prepcal.calibrate.studies.settings import SamplerSettings
from prepcal.core.errors import InputError

MODEL = """
import numpy as np
import pytensor.tensor as pt
from prepcal.models import REAL, Measure, Model, Vector

GROUPS = [f"d{{number}}" for number in range({count})]

class Levels(Model):
    parameters = {{"level": Vector(REAL, district=GROUPS)}}
    measures = {{"mean": Measure("real", GROUPS, dated=False)}}

    def predict(self, p, queries):
        level = {level}
        return level[np.array([GROUPS.index(query.group) for query in queries])]
"""


def study_in(folder, count, level="p.level"):
    """Standard normal levels, each measured as 0 with an sd of 0.1."""
    (folder / "study.toml").write_text('model = "model.py"\n')
    (folder / "model.py").write_text(MODEL.format(count=count, level=level))
    (folder / "parameters.csv").write_text('name,distribution\nlevel,"normal(0, 1)"\n')
    rows = "".join(f"mean,d{number},0,0.1\n" for number in range(count))
    (folder / "targets.csv").write_text(f"measure,group,estimate,sd\n{rows}")
    return load_study(folder)


def test_rough_draws_have_the_posteriors_spread_in_every_informed_direction(tmp_path):
    draws, _ = randomise_then_optimise(study_in(tmp_path, 60), np.zeros(60), 500, np.random.default_rng(0))
    np.testing.assert_allclose(draws.std(axis=0), 101**-0.5, rtol=0.15)


@pytest.mark.slow
def test_check_finds_one_entry_without_a_gradient_among_many(tmp_path):
    study = study_in(tmp_path, 200, "p.level[77].set(pt.round(1e9 * p.level[77]) / 1e9)")
    with pytest.raises(InputError) as raised:
        check(study)
    (notice,) = raised.value.notices
    assert notice.code == "check.gradient_zero"
    assert "level[d77]" in str(notice) and "level[d76]" not in str(notice)


def test_a_panic_of_nutpies_is_a_fault(tmp_path):
    density = nuts.Coordinates().density(study_in(tmp_path, 2))
    no_warm_up = SamplerSettings(chains=2, draws=10).model_copy(update={"tune": 0})
    with pytest.raises(InputError) as raised:
        nuts.run_chains(density, no_warm_up, np.ones((1, 2)), 1, lambda *_: None)
    assert [notice.code for notice in raised.value.notices] == ["sampling.nutpie_panicked"]
