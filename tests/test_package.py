"""The package as a whole: what it loads, and that its manual runs."""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]

#: The sweep needs a cluster, and runs on that of tests/api/test_executors.py.
EXAMPLES = [path for path in sorted((ROOT / "examples").glob("*.py")) if path.name != "sweep.py"]


def test_import_and_a_closed_form_load_neither_cvxpy_nor_numba():
    program = (
        "import sys, numpy as np, matrixeq as mq\n"
        "assert not {'sympy', 'scipy'} & sys.modules.keys()\n"
        "X, A = mq.Unknown((3, 3)), np.tri(3)\n"
        "mq.solve(A @ X + X @ A == 1)\n"
        "Y, B = mq.Unknown((25, 25)), np.tri(25)\n"
        "mq.solve(B @ Y + Y @ B + B.T @ Y @ B.T == 1)\n"
        "print([m for m in ('cvxpy', 'numba', 'matplotlib', 'dask') if m in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "[]"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_code_in_the_manual_runs_and_its_links_lead_somewhere(page):
    text, namespace = page.read_text(encoding="utf-8"), {}
    for code in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(compile(code, page.name, "exec"), namespace)
    for target in re.findall(r"\]\(([\w./-]+\.(?:md|py|svg))", text):
        assert (page.parent / target).exists()


@pytest.mark.parametrize("script", EXAMPLES, ids=lambda s: s.name)
def test_example_runs(script, capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(script)])
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out
