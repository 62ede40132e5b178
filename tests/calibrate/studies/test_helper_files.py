"""A study's helper modules and data files are its own, and are kept with it."""

import importlib
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats
from toy import MODEL, toy_study

from prepcal.calibrate import InputError, fit, init, load_study
from prepcal.calibrate.cluster.packed_study import PackedStudy
from prepcal.calibrate.studies.loading import study_files
from prepcal.calibrate.studies.model_files import notes_on

HERE = "from pathlib import Path\nHERE = Path(__file__).parent\n"
# The top of the model's file, the body of a method, and the other files, where @ stands for the study's own figure.
KINDS = {
    "beside": ("from assay import S", "return S", {"assay.py": "S = @"}),
    "folder": ("from parts.assay import S", "return S", {"parts/assay.py": "S = @"}),
    "lazy": ("", "import parts.deep.assay; return parts.deep.assay.S", {"parts/deep/assay.py": "S = @"}),
    "package": (
        "import parts",
        "return parts.read()",
        {
            "parts/__init__.py": "from .a.b import *",
            "parts/a/b.py": "def read():\n    from .. import assay\n    return assay.S",
            "parts/assay.py": "S = @",
        },
    ),
    "by name": ("from importlib import import_module", "return import_module('as' + 'say').S", {"assay.py": "S = @"}),
    "on the path": (
        HERE + "import sys\nsys.path.insert(0, str(HERE / 'lib'))",
        "from assay import S; return S",
        {"lib/assay.py": "S = @"},
    ),
    "dataclass": (
        "from assay import Assay\nimport pickle",
        "return pickle.loads(pickle.dumps(Assay())).s",
        {"assay.py": "from dataclasses import dataclass\n@dataclass\nclass Assay:\n    s: 'float' = @"},
    ),
    "data": (HERE + "import numpy as np\nS = np.loadtxt(HERE / 's.txt')", "return float(S)", {"s.txt": "@"}),
    "data by a made name": (HERE, "return float((HERE / f'in{2 * 2}/{1}.txt').read_text())", {"in4/1.txt": "@"}),
}


def study_of(folder, kind, figure):
    top, body, files = KINDS[kind]
    model = MODEL.replace("return p.vector", "return self.sensitivity() * p.vector")
    toy_study(folder, model=f"{top}\n{model}\n    def sensitivity(self):\n        {body}\n")
    for name, text in (files | {"private.csv": "name\nnot needed", "script.py": "raise SystemExit"}).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(str(figure).join(text.rsplit("@", 1)))
    return folder


@pytest.fixture(autouse=True)
def own_path(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))


@pytest.mark.parametrize("kind", KINDS)
def test_studies_alive_together_on_threads_each_use_their_own_files(tmp_path, kind):
    figures = [0.25, 0.5, 0.75, 1.0]
    with ThreadPoolExecutor(4) as pool:
        studies = list(pool.map(load_study, [study_of(tmp_path / str(each), kind, each) for each in figures]))
        assert list(pool.map(lambda study: study.model.sensitivity(), studies)) == figures
    assert set(studies[0].model_files) == {"model.py", *KINDS[kind][2]}
    assert not notes_on(studies[0].model_files) and not list(tmp_path.rglob("__pycache__"))


@pytest.mark.parametrize("kind", KINDS)
def test_an_edit_within_the_second_is_seen_and_travels_to_a_worker(tmp_path, kind):
    assert load_study(study_of(tmp_path / "study", kind, 0.4)).model.sensitivity() == 0.4
    parcel = PackedStudy.of(load_study(study_of(tmp_path / "study", kind, 0.6)))
    shutil.rmtree(tmp_path / "study")
    assert parcel.unpack().model.sensitivity() == 0.6


def test_init_copies_data_at_any_depth_but_no_run(tmp_path):
    study = study_of(tmp_path / "study", "data by a made name", 0.4)
    (study / "run").mkdir()
    (study / "run" / "run.json").write_text("{}")
    assert load_study(init(study, tmp_path / "copy")).model.sensitivity() == 0.4
    assert not (tmp_path / "copy" / "run").exists()


def test_a_helper_that_the_process_imported_is_neither_used_nor_disturbed(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(study_of(tmp_path, "beside", 0.4))
    imported = importlib.import_module("assay")
    study = load_study(study_of(tmp_path, "beside", 0.6))
    assert study.model.sensitivity() == 0.6 and study_files(study)["assay.py"] == b"S = 0.6"
    assert sys.modules.pop("assay") is imported and imported.S == 0.4


def test_a_loaded_study_runs_and_keeps_the_helper_as_it_was_on_loading(tmp_path):
    study = load_study(study_of(tmp_path, "lazy", 0.4))
    study_of(tmp_path, "lazy", 0.6)
    assert study.model.sensitivity() == 0.4 and study_files(study)["parts/deep/assay.py"] == b"S = 0.4"


def test_a_run_keeps_its_helper_and_refits_to_the_exact_posterior(tmp_path):
    targets = "measure,group,positive,tested\nprevalence,all,20,100\n"
    for figure in (1.0, 0.5):
        (study_of(tmp_path / "study", "folder", figure) / "targets.csv").write_text(targets)
        run = fit(tmp_path / "study", tmp_path / str(figure), method="importance")
        assert run.parameters["median"][0] == pytest.approx(stats.beta(21, 81).median() / figure, rel=0.04)
        assert "parts/assay.py" in run.info["input_hashes"]
    shutil.rmtree(tmp_path / "study")
    again = fit(init(run.path / "inputs", tmp_path / "copy"), tmp_path / "again", method="importance")
    np.testing.assert_array_equal(again.parameters["median"], run.parameters["median"])


def test_what_a_run_cannot_keep_is_named(tmp_path, monkeypatch):
    (tmp_path / "shared.csv").write_text("1")
    (tmp_path / "common_code.py").write_text("")
    monkeypatch.syspath_prepend(tmp_path)
    top = "import common_code\n(HERE.parent / 'shared.csv').read_text()\nPath('targets' + '.txt').read_text()\n"
    monkeypatch.chdir(toy_study(tmp_path / "study", model=HERE + top + MODEL))
    (tmp_path / "study" / "targets.txt").write_text("")
    code, data, relative = notes_on(load_study(".").model_files)
    del sys.modules["common_code"]
    assert code.code == data.code == "user_model.outside_folder"
    assert code.figures["path"].endswith("common_code.py") and data.figures["path"].endswith("shared.csv")
    assert 'Path(__file__).parent / "targets.txt"' in str(relative)


def test_a_fault_in_a_helper_is_given_with_its_line(tmp_path):
    with pytest.raises(InputError, match=r"assay.py, line 1: ZeroDivisionError"):
        load_study(study_of(tmp_path, "folder", "1 / 0"))
