import subprocess
import sys

import pytest


def modules_after(code):
    finished = subprocess.run(
        [sys.executable, "-c", f"import sys\n{code}\nprint(*sys.modules)"], capture_output=True, text=True
    )
    assert finished.returncode == 0, finished.stderr
    return set(finished.stdout.splitlines()[-1].split())


def test_the_commands_that_only_read_runs_import_no_compiler():
    imported = modules_after(
        "from prepcal.calibrate import compare, report\nfrom prepcal.calibrate.cli import printing"
    )
    assert "xarray" in imported and not imported & {"pymc", "pytensor", "numba", "distributed"}


@pytest.mark.parametrize("argument", ["--help", "list"])
def test_help_and_list_import_nothing_heavy(argument):
    imported = modules_after(f"from prepcal.calibrate.cli import app\napp([{argument!r}], standalone_mode=False)")
    assert "typer" in imported and not imported & {"numpy", "pandas", "scipy", "pytensor", "jinja2"}
