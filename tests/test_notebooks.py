"""Each notebook runs from top to bottom, and shows what its text says."""

from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = Path(__file__).parents[1] / "notebooks"
CLAIMS = {
    "1_first_network": "assert judge(posterior)['right'] >= 25 > judge(paper)['right']",
    "2_why_variance_misleads": (
        "assert right['dotears'].min() >= 0.8\n"
        "assert right['notears'].round().tolist() == list(right.index > (1 - 1 / gamma) ** 0.5)"
    ),
    "3_comparing_runs": "assert len(runs) == 2 and best['params.method'] == 'posterior'",
}


@pytest.mark.parametrize("path", sorted(NOTEBOOKS.glob("*.ipynb")), ids=lambda path: path.stem)
def test_notebook(path, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    notebook = nbformat.read(path, as_version=4)
    notebook.cells.append(nbformat.v4.new_code_cell(CLAIMS[path.stem]))
    NotebookClient(notebook, timeout=900, resources={"metadata": {"path": tmp_path}}).execute()
    assert notebook.cells[-1].execution_count == sum(cell.cell_type == "code" for cell in notebook.cells)
