"""Recorded benchmark runs, and the tables that are written from them."""

import pytest

from benchmarks import publish, records
from benchmarks.harness import Timing, faster


@pytest.mark.parametrize(
    ("runs", "cell"),
    [
        (["SciPy 1.1 s", "SciPy 900 ms"], "SciPy 900 ms to 1.1 s"),
        (["12× as fast; 3e-08", "9.5× as fast; 3e-08"], "9.5–12× as fast; 3e-08"),
        (["error 2e-09", "error 3e-10"], "error 3e-10 to 2e-09"),
        (["by lsqr", "by svd", "by svd"], "by lsqr; or by svd"),
    ],
)
def test_a_figure_that_moves_becomes_a_range(runs, cell):
    assert publish.ranged(runs) == cell


def test_recorded_runs_reach_the_page(tmp_path, monkeypatch):
    monkeypatch.setattr(records, "FILE", tmp_path / "results.json")
    for seconds, append in [(9, False), (1, False), (4, True)]:
        rows = [faster("A task", Timing(seconds, None), "SciPy", Timing(2, None), target=3)]
        records.save("topic", rows, append)
    page = publish.rewritten("<!-- table t: losses -->\nstale<!-- end -->", records.load())
    assert "| A task | 1–4 s | SciPy 2 s | 0.5–2× as fast |" in page and "stale" not in page


@pytest.mark.parametrize("page", publish.PAGES, ids=lambda page: page.name)
def test_the_manual_shows_the_recorded_runs(page):
    text = page.read_text(encoding="utf-8")
    assert publish.rewritten(text, records.load()) == text, "Run python -m benchmarks.publish"
