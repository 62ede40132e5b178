import numpy as np
import pytest

from prepcal.calibrate import load_study
from prepcal.models import Query


@pytest.fixture(scope="module")
def study():
    return load_study("national-kenya")


def test_each_indicator_is_what_an_official_estimate_of_that_year_is_held_against(study):
    normals = 0.5 * np.random.default_rng(1).standard_normal((2, len(study.priors.free)))
    draws = study.draws(study.priors.from_normals(normals))
    queries = []
    tabulated = []
    for each in study.model.indicators(draws):
        groups, years = (list(labels) for labels in each.dims.values())
        assert years[0] == 1990 and {"adults", "adults_15_plus", "agyw", "men_70_plus", "fsw", "msm"} <= set(groups)
        is_flow = each.name in ("incidence", "new_infections", "aids_deaths")
        for year in (1990, 2024, years[-1]):
            queries += [Query(each.name, group, year + 1.0 - is_flow, year + 1.0) for group in groups]
            tabulated.append(each.values[..., years.index(year)])
    expected = draws.evaluate(lambda p: study.model.predict(p, queries))
    assert np.isfinite(expected).all()
    np.testing.assert_allclose(np.hstack(tabulated), expected, rtol=1e-8)
    assert {series[0].query for series in study.official.leading_series.values()} <= set(queries)


def test_a_country_fits_no_official_estimate_twice(study):
    fitted = [target for target in load_study(study, official="fitted").targets if target.is_official]
    assert {target.query.measure for target in fitted} == {"prevalence", "incidence", "aids_deaths"}
