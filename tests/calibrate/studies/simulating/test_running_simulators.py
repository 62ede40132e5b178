import gc
import os
import random
import shutil
import sys
import tempfile

import numpy as np
import psutil
import pytest
from simulators import COMMAND, RANDOM, command, folder_with, function, levels

from prepcal.calibrate import InputError, load_study
from prepcal.calibrate.runtime.cores import limited_to
from prepcal.calibrate.studies.loading import study_files
from prepcal.calibrate.studies.simulating.command import read_values
from prepcal.calibrate.studies.simulating.simulation import seeds_of
from prepcal.models import ModelError, Query

NAN = np.nan


def test_errors_deaths_and_endless_loops_each_lose_one_draw(tmp_path):
    lines = """
        print("chatter")
        if p.mu == 5: 1 / 0
        if p.mu == 6: os._exit(7)
        while p.mu == 7: pass
        return [np.nan if p.mu == 8 else p.mu]
    """
    with limited_to(1):
        study = function(tmp_path, lines, "time_limit = 2")
        np.testing.assert_array_equal(levels(study, 1, 5, 2, 6, 3, 7, 8, 4), [1, NAN, 2, NAN, 3, NAN, NAN, 4])
    record = study.simulation.record()
    notes = " ".join(map(str, study.running_notices))
    assert [record[kind] for kind in ("crashed", "timed_out", "not_finite", "random")] == [2, 1, 1, False]
    assert "ZeroDivisionError" in notes and "if p.mu == 5: 1 / 0" in notes and "exit code 7" in notes


def test_a_function_gets_plain_floats_in_another_process_and_no_draw_twice(tmp_path):
    study = function(tmp_path, "assert type(p.mu) is float and p['mu'] == p.mu\nreturn [os.getpid()]")
    with limited_to(1):
        assert levels(study, 1)[0] != os.getpid()
    runs = study.simulation.tally.runs
    levels(study, 1, 2, 2)
    assert study.simulation.tally.runs == runs + 1


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("return [p.nu]", "the parameter 'nu'"),
        ("return [1, 2]", r"shape \(2,\), not one value for each of 1"),
        ("pass", "returned nothing"),
        ("sys.exit('no licence')", "line 16: SystemExit: no licence"),
        ("return [np.random.default_rng().random()]", "two answers for one draw and seed"),
    ],
)
def test_a_broken_function_is_found_on_a_few_draws(tmp_path, lines, message):
    study = function(tmp_path, lines)
    with pytest.raises(ModelError, match=message):
        levels(study, *range(1000))
    assert study.simulation.tally.runs < 50


def test_the_global_generators_of_older_code_are_seeded(tmp_path):
    assert function(tmp_path, "return [np.random.normal() + random.random()]").is_random


def test_a_process_runs_the_code_that_was_loaded_and_its_files_are_kept(tmp_path):
    (tmp_path / "series").mkdir()
    (tmp_path / "series" / "rise.csv").write_text("year,value\n2000,0\n2010,1\n")
    (tmp_path / "base7.txt").write_text("40")
    lines = 'return [float(Path(__file__).with_name(f"base{3 + 4}.txt").read_text()) + self.rise(2005) + p.mu]'
    study = function(tmp_path, lines, "rise = Series()")
    (tmp_path / "model.py").write_text("edited")
    assert levels(study, 2) == pytest.approx(42.5) and study_files(study)["base7.txt"] == b"40"


def test_a_bias_applies_as_it_does_to_a_graph(tmp_path):
    targets = "measure,group,estimate,error,sd,bias\nlevel,second,11,normal,1,2\nlevel,first,11,normal,1,\n"
    body = "def simulate(self, p, queries, rng):\n    return [p.mu + len(q.group) for q in queries]"
    study = load_study(folder_with(tmp_path, body, targets=targets))
    np.testing.assert_allclose(study.predictor(study.priors.with_fixed(np.ones((1, 1)))), [[14, 6]])


def test_results_share_each_draws_seed_and_a_history_that_follows_the_queries_is_noted(tmp_path):
    asked, study = [Query("level", "second")], load_study(folder_with(tmp_path / "sound", RANDOM))
    values = study.priors.from_normals(np.linspace(-1, 1, 9)[:, None])
    draws, state = study.draws(values), random.getstate()
    level = draws.evaluate(lambda p, rng, base: base + p.mu + 0.7 * rng.standard_normal(), base=10)
    np.testing.assert_allclose(draws.take(np.array([3, 1])).simulate(asked)[:, 0], level[[3, 1]])
    assert not study.running_notices and random.getstate() == state
    study = function(tmp_path / "fickle", "return rng.normal(p.mu, size=len(queries))")
    study.draws(values).simulate(asked)
    assert [notice.code for notice in study.running_notices] == ["simulator.history_changes"]


def test_seeds_differ_between_draws_and_survive_rounding():
    values = np.random.default_rng(1).normal(1990, 0.01, (2000, 1))
    seeds = seeds_of(values)
    assert len(set(seeds)) > 1900 and 0 < seeds.min() < 2**24 and 2**30 < seeds.max() < 2**31
    np.testing.assert_array_equal(seeds_of(np.nextafter(values, np.inf)), seeds)


def test_a_command_loses_only_the_draws_that_fail_alone_and_leaves_no_process(tmp_path):
    lines = f"""
        if mu == 5: sys.exit("cannot do five")
        if mu == 7:
            import subprocess
            child = subprocess.Popen([sys.executable, "-S", "-c", "import time; time.sleep(60)"])
            open({str(tmp_path / "child")!r}, "w").write(str(child.pid))
            child.wait()
        return "NA" if mu == 8 else mu
    """
    study = command(tmp_path / "study", lines, "time_limit = 2")
    np.testing.assert_array_equal(levels(study, 1, 5, 2, 8, 1 / 3), [1, NAN, 2, NAN, 1 / 3])
    assert np.isnan(levels(study, 7))
    record = study.simulation.record()
    assert [record[kind] for kind in ("crashed", "timed_out", "not_finite")] == [1, 1, 1]
    assert "cannot do five" in record["crashes"][0]["reason"] and record["crashes"][0]["draw"]["mu"] == 5
    pid = int((tmp_path / "child").read_text())
    assert not psutil.pid_exists(pid) or psutil.Process(pid).status() == psutil.STATUS_ZOMBIE


def test_a_commands_scratch_folders_go_with_its_study_and_give_no_warning(tmp_path, monkeypatch, recwarn):
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    study = command(tmp_path / "study", "return mu")
    assert levels(study, 3) == 3 and list(scratch.iterdir())
    del study
    gc.collect()
    assert not list(scratch.iterdir())
    assert not [each for each in recwarn if str(scratch) in str(each.message)]


def test_a_command_must_set_its_seed_for_each_draw(tmp_path):
    assert command(tmp_path / "each", "return random.Random(seed).gauss(mu, 1)").is_random
    with pytest.raises(ModelError, match="random_seed before each row"):
        levels(command(tmp_path / "never", "return random.gauss(mu, 1)"), 1)


def test_a_command_runs_among_the_files_that_a_run_keeps(tmp_path):
    folder = tmp_path / "my study"
    (folder / "data").mkdir(parents=True)
    for name, text in {"helper.py": "BASE = float(open('data/base.txt').read())", "data/base.txt": "40"}.items():
        (folder / name).write_text(text)
    (folder / "data" / "2.dat").write_text("2")
    lines = "import helper\nopen('scratch', 'w')\nreturn helper.BASE + float(open(f'data/{1 + 1}.dat').read())"
    with pytest.raises(ModelError, match=r"(?s)2\.dat.*sees only the files"):
        levels(command(folder, lines), 1)
    study = command(folder, lines, "files = ['data/*.dat']")
    assert {"script.py", "helper.py", "data/base.txt", "data/2.dat"} <= set(study_files(study))
    assert levels(study, 1) == 42 and not (folder / "scratch").exists()
    shutil.rmtree(folder)
    assert levels(study, 2) == 42


def test_no_shell_reads_a_command(tmp_path):
    body = f"command = [{sys.executable!r}, '-S', 'script.py', '$HOME; * > x']"
    folder_with(tmp_path, body, "return 1")
    script = "import sys\nassert sys.argv.pop(1) == '$HOME; * > x'\n" + (tmp_path / "script.py").read_text()
    (tmp_path / "script.py").write_text(script)
    assert levels(load_study(tmp_path), 1) == 1


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("command = 'Rscript model.R'", "must be a list"),
        ("pass", "has neither"),
        (f"{COMMAND}\n{RANDOM}", "has both"),
        (f"{COMMAND}\ntime_limit = 0", "time_limit is 0"),
        (f"{COMMAND}\nfiles = ['data/*']", "matches nothing"),
        (f"{RANDOM}\ndef step(self): pass", "another name"),
        ("command = ['no-such-program']", "nor on the PATH"),
    ],
)
def test_a_faulty_declaration_is_explained(tmp_path, body, message):
    with pytest.raises((InputError, ModelError), match=message):
        levels(load_study(folder_with(tmp_path, body)), 1)


@pytest.mark.parametrize(
    "content",
    [
        b"a,b\n1.5,2\nNA,4e0\n",
        b'"","V1","V2"\r\n"1",1.5,2\r\n"2",NA,4\r\n\r\n',
        b",0,1\r\r\n0,1.5,2\r\r\n1,,4\r\r\n",
        b'"V1";"V2"\n1,5;2\nNA;4',
        b"V1\tV2\n1\t1.5\t2\n2\tNaN\t4\n",
        "a,b\n 1.5, 2\nnan,4\n".encode("utf-16"),
    ],
)
def test_values_are_read_as_programs_write_them(tmp_path, content):
    (tmp_path / "values.csv").write_bytes(content)
    np.testing.assert_array_equal(read_values(tmp_path / "values.csv", 2, 2), [[1.5, 2], [NAN, 4]])


@pytest.mark.parametrize("content", ["1,2\n3,4\n", "a,b,c\n1,2,3\n4,5,6\n", "a,b\n1,2\n3,oops\n", ""])
def test_values_of_another_shape_are_never_guessed_at(tmp_path, content):
    (tmp_path / "values.csv").write_text(content)
    with pytest.raises(ModelError, match="It wrote"):
        read_values(tmp_path / "values.csv", 2, 2)
