"""Runs the notebooks in order, in an empty folder, and stores them with their outputs."""

import tempfile
from pathlib import Path

import nbclient
import nbformat

NOTEBOOKS = Path(__file__).parents[1] / "notebooks"

books = {file: nbformat.read(file, as_version=4) for file in NOTEBOOKS.glob("*.ipynb")}
with tempfile.TemporaryDirectory() as folder:
    # Each title begins with its number.
    for file, book in sorted(books.items(), key=lambda each: each[1].cells[0].source):
        nbclient.execute(book, cwd=folder, timeout=1800, record_timing=False)
        for cell in book.cells:
            if "outputs" in cell:
                # Libraries' logs name the folders of this machine.
                cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
        nbformat.write(book, file)
