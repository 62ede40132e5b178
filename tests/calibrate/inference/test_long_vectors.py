"""Studies of one long vector: their rough draws, their sampler, and what `check` finds in them."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from prepcal.calibrate import check, load_study
from prepcal.calibrate.cluster.workers import on_this_machine
from prepcal.calibrate.inference import nuts, search
from prepcal.calibrate.inference.job import Job
from prepcal.calibrate.inference.prior_draws import draw_prior
from prepcal.calibrate.inference.sampling import sample_posterior
from prepcal.calibrate.inference.transport import randomise_then_optimise
from prepcal.calibrate.studies.settings import SamplerSettings, changed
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


def test_a_large_study_gets_its_exact_posterior_by_walnuts_with_no_pilot_here_or_on_workers(tmp_path, monkeypatch):
    monkeypatch.setattr(search, "_SLOW_RUN", 0)
    study = study_in(tmp_path, 30)
    sampler = SamplerSettings(draws=400, tune=40, target_accept=0.8)
    study = replace(study, settings=changed(study.settings, sampler=sampler))

    def elsewhere(work, study, orders):
        for order in reversed(orders):
            work, sent = pickle.loads(pickle.dumps((work, order)))
            yield order, work(study, sent)

    def sampled(workers):
        job = Job(np.random.default_rng(1), workers=workers)
        return sample_posterior(study, draw_prior(study, job.rng), "auto", job)[1]

    result = sampled(on_this_machine)
    (attempt,) = result.details["attempts"]
    assert attempt["summary"].figures["summary"].code == "sampling.walnuts_summary" and not attempt["failures"]
    assert result.normals.shape == (4, 400, 30) and result.verdict.ess_min >= 800
    assert stats.kstest(result.normals[:, ::10].ravel() * 101**0.5, "norm").pvalue > 0.003
    np.testing.assert_array_equal(sampled(elsewhere).normals, result.normals)


def test_a_panic_of_nutpies_is_a_fault(tmp_path):
    density = nuts.Coordinates().density(study_in(tmp_path, 2))
    no_warm_up = SamplerSettings(chains=2, draws=10).model_copy(update={"tune": 0})
    with pytest.raises(InputError) as raised:
        nuts.run_chains(density, no_warm_up, np.ones((1, 2)), 1, lambda *_: None)
    assert [notice.code for notice in raised.value.notices] == ["sampling.nutpie_panicked"]
