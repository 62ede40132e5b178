"""Past a limit, a verb refuses before it does any work."""

import pytest
from toy import toy_study

from prepcal import calibrate
from prepcal.calibrate.verbs.batch_plan import read_plan


def refusal(verb, *arguments, **options):
    with pytest.raises(calibrate.InputError) as raised:
        verb(*arguments, **options)
    (notice,) = raised.value.notices
    return notice


@pytest.mark.parametrize(
    ("verb", "setting", "code"),
    [
        ("fit", "draws", "study.too_many_draws"),
        ("fit", "tune", "study.too_many_draws"),
        ("fit", "chains", "study.bad_setting"),
        ("fit", "rounds", "study.bad_setting"),
        ("lhs", "samples", "study.over_limit"),
        ("validate", "samples", "study.over_limit"),
        ("validate", "replicates", "study.over_limit"),
        ("validate", "draws", "study.too_many_draws"),
    ],
)
def test_a_huge_setting_is_refused(tmp_path, verb, setting, code):
    assert refusal(getattr(calibrate, verb), toy_study(tmp_path), tmp_path / "out", **{setting: 10**10}).code == code


SEEDS = f'[[runs]]\nstudy = "."\nseeds = {list(range(300))}\n'
PLANS = {
    "draws": (f"{SEEDS}sampler.draws = 1_000_000_000", "study.too_many_draws"),
    "samples": (f"{SEEDS}samples = 10_000_000_000", "study.bad_setting"),
    "tables that are too many together": (f"{SEEDS}set.rate = {[0.1] * 300}\n" * 2, "batch.too_many_runs"),
    "brackets": (f"a = {'[' * 2000}{']' * 2000}", "study.too_deep"),
    "fewer brackets": (f"a = {'[' * 101}{']' * 101}", "study.too_deep"),
    "braces": (f"a = {'{a = ' * 2000}1{'}' * 2000}", "study.too_deep"),
    "a dotted key": (f"{'a.' * 5000}a = 1", "study.too_deep"),
    "a dotted heading": (f"[{'a . ' * 5000}a]", "study.too_deep"),
    "digits": (f"a = {'9' * 5000}", "study.not_toml"),
}


@pytest.mark.parametrize("name", PLANS)
def test_a_huge_plan_is_refused(tmp_path, name):
    text, code = PLANS[name]
    (plan := toy_study(tmp_path) / "plan.toml").write_text(text)
    notice = refusal(read_plan, plan)
    assert (notice.code, notice.file) == (code, str(plan))
