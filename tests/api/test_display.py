"""Printing, rendering and plotting."""

import io
import pickle
import sys
from xml.etree import ElementTree

import numpy as np
import pytest
import sympy

import matrixeq as mq

A = np.array([[2.0, 1], [0, 3]])
NAME = r"<b onload='x'>$\frac{&$"
X = mq.Unknown((2, 2), NAME, symmetric=True)
PROBLEM = mq.Problem(None, A @ X + X @ A.T == 1)


@pytest.fixture
def ax():
    return pytest.importorskip("matplotlib.figure").Figure().subplots()


def disagreement():
    with pytest.warns(mq.CrossCheckWarning):
        return PROBLEM.cross_check(methods=["schur", "kronecker", "svd"], candidate={X: A + A.T})


def test_a_notebook_shows_what_a_terminal_does_with_names_as_text():
    check = disagreement()
    solutions = [PROBLEM.solve(cross_check=True), PROBLEM.solve(method="exact")]
    for shown in [PROBLEM.plan(), check, check.certificate, *solutions]:
        page = ElementTree.fromstring(shown._repr_html_())
        assert page.find(".//b") is None and page.find(".//td") is not None
        assert "".join("".join(page.itertext()).split()) == "".join(repr(shown).split())
        assert all(text == "$" or "$" not in text for text in page.itertext())
    assert NAME in repr(check) and NAME in repr(PROBLEM.plan())


def test_a_problem_shows_the_structure_of_its_unknowns():
    assert repr(PROBLEM).splitlines()[-1] == f"where  {NAME} is symmetric"
    latex = PROBLEM._repr_latex_()
    assert "symmetric" in latex and "<" not in latex and r"\frac" not in latex


def test_a_broadcast_scalar_prints_as_itself():
    assert repr(mq.Unknown(3, "x") - 2) == "x - 2"


def test_runs_share_axes(ax):
    stepped, direct = PROBLEM.solve(method="lsqr"), PROBLEM.solve(method="schur")
    assert stepped.plot(ax) is ax and direct.plot(ax=ax) is ax
    assert np.array_equal(ax.lines[0].get_xdata(), 1 + np.arange(stepped.iterations))
    assert np.allclose(ax.lines[0].get_ydata(), stepped.history, rtol=1e-12, atol=1e-14)
    assert [text.get_text()[:4] for text in ax.get_legend().get_texts()] == ["lsqr", "schu"]
    assert ax.get_yscale() == "log"
    ax.figure.savefig(io.BytesIO())


def test_every_method_draws_the_same_quantity(ax):
    L, R, D = np.random.default_rng(0).standard_normal((3, 5, 5))
    K, iterates = mq.Unknown((5, 5), psd=True), []
    fit = mq.Problem(mq.sum_squares(L @ K @ R - D))
    for method in ["liao-bai", "admm"]:
        iterates.clear()
        sol = fit.solve(
            method=method, x0={K: np.eye(5)}, callback=lambda _, at: iterates.append(at[K])
        )
        drawn = pickle.loads(pickle.dumps(sol)).plot(ax).lines[-1].get_ydata()
        assert np.allclose(drawn, [np.linalg.norm(L @ Y @ R - D) for Y in iterates])
        assert drawn[-1] == pytest.approx(sol.residual)
    first, second = ax.lines
    assert first.get_linestyle() != second.get_linestyle()
    assert first.get_marker() != second.get_marker()
    with pytest.raises(mq.ModelError, match="same quantity="):
        sol.plot(ax, quantity="error")
    ax.clear()
    errors = [np.linalg.norm(Y - sol[K]) / np.linalg.norm(sol[K]) for Y in iterates]
    drawn = sol.plot(ax, quantity="error").lines[0].get_ydata()
    assert np.allclose(drawn[:10], errors[:10]) and drawn[-1] < 1e-6


def test_a_riccati_iteration_draws_its_residual(ax):
    Y, iterates = mq.Unknown((2, 2)), []
    equation = A.T @ Y + Y @ A - Y @ Y + np.eye(2) == 0
    sol = mq.solve(equation, method="doubling", callback=lambda _, at: iterates.append(at[Y]))
    residuals = [np.linalg.norm(A.T @ Y + Y @ A - Y @ Y + np.eye(2)) for Y in iterates]
    assert np.allclose(sol.plot(ax).lines[0].get_ydata(), residuals)


def test_a_users_iteration_is_drawn_with_its_label_and_style(ax):
    sol = PROBLEM.solve()
    sol.plot(ax, history=[np.zeros((2, 2)), {X: sol[X] / 2}], label="mine", ls=":", c="k")
    sol.plot(ax, history=np.array([3.0, 0.5]))
    assert [list(line.get_ydata()) for line in ax.lines] == [pytest.approx([2, 1]), [3, 0.5]]
    assert (ax.lines[0].get_label(), ax.lines[0].get_linestyle()) == ("mine", ":")
    for bad in [[], 3.0, [np.eye(3)], [{}]]:
        with pytest.raises(mq.ModelError, match="history"):
            sol.plot(ax, history=bad)


def test_a_cross_check_says_whose_answer_is_wrong():
    assert "your answer differs from schur's certified one by" in repr(disagreement())


def test_a_residual_of_zero_can_be_drawn(ax):
    PROBLEM.solve(method="exact").plot(ax).figure.savefig(io.BytesIO())
    assert "reaches 0" in ax.lines[0].get_label()
    k = sympy.Symbol("k")
    with pytest.raises(mq.MethodError, match="formula"):
        mq.lstsq(mq.Unknown(()) * np.ones(2) == [k, 1]).plot(ax)


def test_agreement_has_a_row_for_each_method(ax):
    check = disagreement()
    assert check.plot(ax) is ax
    assert [text.get_text() for text in ax.get_yticklabels()] == [row.method for row in check.rows]
    assert [line.get_marker() for line in ax.lines] == ["o", "o", "X"]
    assert ax.lines[-1].get_xdata() == pytest.approx(check.rows[2].distance)
    ax.figure.savefig(io.BytesIO())


def test_axes_are_made_if_none_are_given():
    pytest.importorskip("matplotlib").use("Agg")
    from matplotlib import pyplot

    assert PROBLEM.solve().plot().figure is pyplot.gcf()
    with pytest.raises(mq.ModelError, match="one matplotlib Axes, not Figure"):
        PROBLEM.solve().plot(pyplot.gcf())
    pyplot.close("all")


def test_plotting_without_matplotlib_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        PROBLEM.solve().plot()
