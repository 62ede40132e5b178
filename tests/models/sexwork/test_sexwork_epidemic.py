import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.compile.mode import Mode
from sexwork_reference import PIMPS, each_draw, prior_draws, rates, settled

from prepcal.calibrate import InputError, load_study
from prepcal.models import Parameters, Query
from prepcal.models.sexwork.epidemic import PIMP_SCENARIOS, Epidemic


def uncompiled(study, graph):
    values = pt.tensor(shape=(len(study.priors.names),), dtype="float64")
    answer = graph(Parameters(study.priors.names, values), values)
    function = pytensor.function([values], answer, mode=Mode(linker="py", optimizer=None))
    return lambda p: function(np.array(list(p.values())))


def queries_of(study):
    return [Query(measure, group) for measure in ("prevalence", "incidence") for group in study.model.groups]


@pytest.mark.parametrize("pimps", PIMPS)
def test_equilibria_are_where_a_long_solve_settles_across_the_prior(pimps):
    study = load_study("sexwork", set={"pimps": pimps, "condom_use": 0.4})
    predict = uncompiled(study, lambda p, _: study.model.predict(p, queries_of(study)))
    count, eliminated = len(study.model.groups), []
    for p in each_draw(study, prior_draws(study, 25)):
        y = settled(p, pimps, 0.4)
        (l0, l1, l2, l3), _ = rates(p, pimps, 0.4, 0)
        incidence = [l1 * y[1] + l2 * y[2], l0 * y[0], l3 * y[0]]
        np.testing.assert_allclose(predict(p), [*y[:count], *incidence[:count]], atol=1e-7)
        eliminated.append(y[0] < 1e-9)
    assert any(eliminated) and not all(eliminated)


@pytest.mark.parametrize("pimps", ["none", "s1"])
def test_r0_is_the_next_generation_radius_and_the_threshold_of_a_long_solve(pimps):
    study = load_study("sexwork", set={"pimps": pimps})
    r0 = uncompiled(study, lambda p, _: Epidemic(p, PIMP_SCENARIOS[pimps], 0.3, 0.5).r0())
    for p in each_draw(study, prior_draws(study, 20)):
        (l0, l1, l2, l3), exits = rates(p, pimps, 0.3, 0.5)
        next_generation = np.array([[0, l1, l2], [l0, 0, 0], [l3, 0, 0]]) / exits
        assert r0(p) == pytest.approx(np.abs(np.linalg.eigvals(next_generation)).max())
        assert (r0(p) > 1) == (settled(p, pimps, 0.3, 0.5)[0] > 1e-9)


@pytest.mark.parametrize("pimps", ["none", "s2"])
def test_the_equilibrium_has_the_gradient_that_finite_differences_give(pimps):
    study = load_study("sexwork", set={"pimps": pimps, "condom_use": 0.2})

    def total(p, _):
        return study.model.predict(p, queries_of(study)).sum()

    value, slopes = uncompiled(study, total), uncompiled(study, lambda p, values: pt.grad(total(p, values), values))
    p = {prior.name: prior.median for prior in study.priors}
    expected = [(value(p | {k: x * (1 + 1e-6)}) - value(p | {k: x * (1 - 1e-6)})) / (2e-6 * x) for k, x in p.items()]
    assert value(p) > 0
    np.testing.assert_allclose(slopes(p), expected, rtol=1e-6, atol=1e-8)
    assert not slopes(p | {"transmission_to_fsw": 1e-4}).any()  # Flat, and not NaN, where HIV dies out.


def test_a_survey_of_pimps_needs_a_scenario_that_has_them():
    survey = pd.DataFrame([{"measure": "incidence", "group": "pimps", "year": 2019, "events": 4, "person_years": 90}])
    assert len(load_study("sexwork", data=survey, set={"pimps": "s3"}).targets) == 2
    with pytest.raises(InputError) as refused:
        load_study("sexwork", data=survey)
    assert refused.value.notices[0].figures["objection"].code == "papers.no_pimps"
