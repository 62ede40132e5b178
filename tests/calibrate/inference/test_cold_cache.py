"""A seed decides the draws, whether the machine code was just compiled or was read from the cache."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from prepcal.calibrate import open_run

STUDY = Path(__file__).parents[2] / "ports" / "pk-michaelis"
FIT = """
import sys
from prepcal.calibrate import fit
for method in ("auto", "nuts"):
    fit(sys.argv[1], sys.argv[2] + method, method=method, rounds=2)
"""


@pytest.mark.slow
def test_a_cold_cache_and_a_warm_one_give_the_same_draws(tmp_path):
    own_cache = os.environ | {"PYTENSOR_FLAGS": f"base_compiledir={tmp_path / 'cache'}"}
    for state in ("cold", "warm"):
        subprocess.run([sys.executable, "-c", FIT, STUDY, tmp_path / f"{state}-"], env=own_cache, check=True)
    for method in ("auto", "nuts"):
        cold, warm = (open_run(tmp_path / f"{state}-{method}").draws["posterior"] for state in ("cold", "warm"))
        assert cold.equals(warm), method
