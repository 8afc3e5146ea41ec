"""Every notebook runs as a test. Those that store outputs must also give the outputs that are committed."""

import ast
import runpy
import sys

import nbformat
import pytest

from tools import equations
from tools.contents import GUIDES, PAPER, STORED
from tools.execute import execute, execute_and_keep, same_text, stale_cells, text_of
from tools.sync import ROOT, sources

NOTEBOOKS = sources(ROOT / "nbs", "*.ipynb")
SHOWN = STORED + GUIDES
LONG_GUIDES = ("catalogue", "limits", "telescope", "tomography")  # which `make book` runs too


def name_of(path):
    return f"{path.parent.name}/{path.stem}"


def test_the_notebooks_were_found():
    exported = [
        path for path in sources(ROOT / "radiolens", "*.py") if "File to edit" in path.read_text("utf-8")
    ]
    assert len(NOTEBOOKS) > len(exported) > len(PAPER) > 10
    unlisted = [path for path in NOTEBOOKS if path.parent.name in ("paper", "guides") and path not in SHOWN]
    assert unlisted == [], "add these to tools/contents.py"


@pytest.mark.parametrize("path", [path for path in NOTEBOOKS if path not in SHOWN], ids=name_of)
def test_a_library_notebook_runs(path, tmp_path, monkeypatch):
    """Through its twin, which `make test` holds equal to it: a kernel for each would take minutes to start."""
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(path.with_suffix(".py")), run_name=f"notebook_{path.stem}")


@pytest.mark.parametrize("path", STORED, ids=name_of)
def test_a_page_gives_its_stored_outputs(path):
    stored, fresh = nbformat.read(path, as_version=4), execute(path)
    assert stale_cells(stored, fresh) == [], "run `make outputs`"
    assert list(equations.checks_in(fresh, path)) == list(equations.checks_in(stored, path))
    assert path.stat().st_size < 600_000


@pytest.mark.parametrize(
    "path",
    [pytest.param(path, marks=[pytest.mark.validate] if path.stem in LONG_GUIDES else []) for path in GUIDES],
    ids=name_of,
)
def test_a_guide_runs(path):
    if path.stem in ("tomography", "clusters") and sys.platform == "win32":
        pytest.skip("healpy, CCL and fitsio have no Windows wheels")
    shown = [text_of(output) for cell in execute_and_keep(path).cells for output in cell.get("outputs", ())]
    if shown[0].startswith("Skipped"):
        pytest.skip(shown[0])
    assert len(shown) > 3
    if path.stem == "limits":
        page = (ROOT / "docs/limits.md").read_text("utf-8")
        printed = page[page.index("| case |") :].partition("\n\n")[0]
        assert same_text(printed, shown[-1]), f"docs/limits.md should hold:\n{shown[-1]}"


def is_a_table(source):
    """Whether a cell only gives names to data that is written out."""
    statements = [s for s in ast.parse(source).body if not isinstance(s, ast.Import | ast.ImportFrom)]
    return all(isinstance(statement, ast.Assign | ast.AnnAssign) for statement in statements) and any(
        isinstance(statement.value, ast.Dict | ast.List | ast.Tuple | ast.Constant)
        and statement.end_lineno - statement.lineno > len(source.splitlines()) / 4
        for statement in statements
    )


def test_no_code_cell_is_much_longer_than_60_lines():
    long = [
        f"{name_of(path)}: {len(lines)} lines, from `{lines[1]}`"
        for path in NOTEBOOKS
        for cell in nbformat.read(path, as_version=4).cells
        if cell.cell_type == "code"
        and len(lines := cell.source.splitlines()) > 65
        and not is_a_table(cell.source)
    ]
    assert not long, "split these cells:\n" + "\n".join(long)


def test_a_changed_output_counts_as_stale():
    stored, changed = (
        nbformat.read(ROOT / "nbs/paper/01_introduction.ipynb", as_version=4) for _ in range(2)
    )
    outputs = [(i, out.data) for i, cell in enumerate(changed.cells) for out in cell.get("outputs", ())]
    (drawn, picture), (tabled, numbers) = outputs
    numbers["text/markdown"] = numbers["text/markdown"].replace("0.05", "0.07")
    others = nbformat.read(ROOT / "nbs/paper/02_intrinsic.ipynb", as_version=4).cells
    picture.update(next(o.data for c in others for o in c.get("outputs", ()) if "image/png" in o.data))
    assert stale_cells(stored, changed) == [drawn, tabled]
