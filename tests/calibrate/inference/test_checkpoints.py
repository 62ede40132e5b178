"""A finished chain is kept under all that decides it, and by any NumPy that we allow."""

import numpy as np

from prepcal.calibrate.compiling.transport import Shear, TransportMap
from prepcal.calibrate.inference import job, smc
from prepcal.calibrate.inference.mixture import Normal
from prepcal.calibrate.inference.optima import Findings, Optimum


def test_a_chain_comes_back_as_it_was_where_savez_takes_every_keyword_for_an_array(tmp_path, monkeypatch):
    """Before NumPy 2.2, `allow_pickle=False` was stored as one more array."""
    savez = np.savez

    def as_in_numpy_2_1(file, **arrays):
        assert "allow_pickle" not in arrays
        savez(file, **arrays)

    monkeypatch.setattr(np, "savez", as_in_numpy_2_1)
    checkpoints = job.Checkpoints(tmp_path)
    checkpoints.save(b"study", 1, {"stages": np.array(3)}, seconds=60)
    assert checkpoints.load(b"study", 1) == {"stages": 3}


def test_a_chain_that_other_code_made_is_not_resumed(tmp_path, monkeypatch):
    checkpoints = job.Checkpoints(tmp_path)
    checkpoints.save(b"study", 1, {"stages": np.array(3)}, seconds=60)
    monkeypatch.setattr(job, "code_version", lambda: "edited")
    assert job.Checkpoints(tmp_path).load(b"study", 1) is None


def test_particles_are_filed_under_their_transport_map():
    found = Findings([Optimum(np.zeros(1), 0, Normal.prior(1), 0, np.empty((0, 1)))])
    laplace = smc._LaplaceSamples(*np.zeros((3, 1, 2)))
    shears = [Shear(np.ones(1), 1.0, shift, np.zeros(1), np.zeros((3, 1))) for shift in (0.0, 1.0)]
    maps = [None, *(TransportMap(np.zeros(1), np.array([0]), [shear]) for shear in shears)]
    assert len({smc._Plan(200, 0.5, found, laplace, each).identity for each in maps}) == 3
