"""Everything that a reader might paste: docstrings, pages and notebooks."""

import doctest
import importlib
import inspect
import pkgutil
import re
from pathlib import Path

import matplotlib.pyplot as plt
import nbclient
import nbformat
import numpy as np
import pennylane as qml
import pytest
import torch

import pl_polar as plp

pytestmark = pytest.mark.manual
ROOT = Path(__file__).parents[2]
MODULES = ["pl_polar", *(module.name for module in pkgutil.walk_packages(plp.__path__, "pl_polar."))]
PAGES = [ROOT / "README.md", *sorted([*ROOT.glob("docs/*.md"), *ROOT.glob("docs/mathematics/*.md")])]
BLOCK = re.compile(r"^```(python|pycon)\n(.*?)^```", re.DOTALL | re.MULTILINE)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_docstrings():
    names = {"np": np, "qml": qml, "plp": plp, "torch": torch}
    results = [doctest.testmod(importlib.import_module(name), globs=dict(names)) for name in MODULES]
    assert sum(result.failed for result in results) == 0
    assert sum(result.attempted for result in results) > 50


@pytest.mark.parametrize(
    "module", [plp, plp.ops, plp.nn, plp.sklearn, plp.baselines, plp.plot], ids=lambda module: module.__name__
)
def test_every_public_name_has_an_example_and_a_reference_entry(module):
    reference = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    for name in module.__all__:
        assert ">>>" in inspect.getdoc(getattr(module, name)), name
        assert re.search(rf":: pl_polar(\.\w+)?\.{name}(\(\))?$", reference, re.MULTILINE), name


def run_blocks(text, name):
    """A page's blocks share one namespace, and the output of each ``pycon`` block is compared."""
    names, runner = {}, doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
    for language, code in BLOCK.findall(text):
        if language == "python":
            exec(compile(code, name, "exec"), names)
        else:
            example = doctest.DocTestParser().get_doctest(code, names, name, None, 0)
            runner.run(example, clear_globs=False)
            names = example.globs
    assert runner.failures == 0


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text("utf-8"))], ids=lambda p: p.name
)
def test_pages(page):
    run_blocks(page.read_text(encoding="utf-8"), page.name)


def test_the_tests_that_the_paper_table_names_exist():
    named = re.findall(r"`([\w/]+\.py)::(\w+)`", (ROOT / "docs" / "paper.md").read_text(encoding="utf-8"))
    assert len(named) > 10
    for path, name in named:
        assert f"def {name}(" in (ROOT / "tests" / path).read_text(encoding="utf-8"), name


@pytest.mark.parametrize("path", sorted((ROOT / "demos").glob("*.ipynb")), ids=lambda path: path.stem)
def test_notebooks(path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(path, as_version=4)
    prose, code = ("\n".join(c.source for c in notebook.cells if c.cell_type == kind) for kind in ("markdown", "code"))
    assert prose.splitlines()[0].endswith("?") and len(prose.split()) >= 500
    assert "$$" in prose and "## References" in prose and "@qml.qnode" in code
    assert any("image/png" in output.get("data", {}) for output in outputs_of(notebook))
    nbclient.NotebookClient(notebook, timeout=600).execute()
    assert not [output.text for output in outputs_of(notebook) if output.get("name") == "stderr"]


def outputs_of(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]
