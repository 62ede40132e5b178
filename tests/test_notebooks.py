from pathlib import Path

import pytest

NOTEBOOKS = Path(__file__).parents[1] / "notebooks"
IN_ORDER = ("recalibrate", "compare-with-lhs", "read-a-posterior", "own-likelihood")


@pytest.mark.slow
def test_the_notebooks_run_in_order_and_show_only_trusted_runs(tmp_path):
    import nbclient
    import nbformat

    assert {file.stem for file in NOTEBOOKS.glob("*.ipynb")} == set(IN_ORDER)
    for name in IN_ORDER:
        notebook = nbformat.read(NOTEBOOKS / f"{name}.ipynb", as_version=4)
        nbclient.execute(notebook, cwd=str(tmp_path), timeout=1800)
        shown = str([cell.get("outputs") for cell in notebook.cells])
        assert "text/html" in shown and "NOT TRUSTED" not in shown
