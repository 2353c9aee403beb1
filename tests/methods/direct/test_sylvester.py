"""Sylvester and Lyapunov forms beyond the sizes and spectra of the shared grid."""

import numpy as np
import pytest

import matrixeq as mq
from testbed.forms import Draw
from testbed.methods import refusals, solutions
from testbed.reference import adjoint, distance


@pytest.mark.parametrize("kind", ["real", "complex"])
@pytest.mark.parametrize("shape", [(130, 101), (3, 150), (97, 1)])
def test_recursion_keeps_complex_pairs_together(kind, shape):
    d = Draw(kind, 0)
    (m, n), planted, X = shape, d.any(*shape), mq.Unknown(shape)
    A, B = d.any(m, m) + 30 * np.eye(m), d.any(n, n)
    solution = mq.solve(A @ X + X @ B == A @ planted + planted @ B, method="schur")
    assert distance(solution[X], planted) < 1e-12


def test_large_singular_equation_is_proved_singular_and_fitted():
    d = Draw("rank-deficient", 0)
    A, B, C, X = d.stable(70), d.stable(60), d.any(70, 60), mq.Unknown((70, 60))
    with pytest.raises(mq.NoSolutionError, match="eigenvalue"):
        mq.solve(A @ X + X @ B == C, method="schur")
    direct = mq.lstsq(A @ X + X @ B == C, method="schur")
    assert direct.unique is False
    assert distance(direct[X], mq.lstsq(A @ X + X @ B == C, method="lsqr")[X]) < 1e-9


def test_commutator_with_many_collisions_falls_back(rng):
    A, planted = rng.standard_normal((2, 20, 20))
    X = mq.Unknown((20, 20))
    with pytest.warns(mq.NotUniqueWarning):
        solution = mq.solve(A @ X - X @ A == A @ planted - planted @ A)
    assert solution.unique is False
    assert np.linalg.norm(solution[X]) < np.linalg.norm(planted)


@pytest.mark.filterwarnings("ignore::matrixeq.IllConditionedWarning")
def test_states_in_very_different_units_are_not_called_singular():
    d = Draw("real", 0)
    units, A, planted = np.logspace(-6, 6, 5), d.stable(5), d.any(5, 5)
    A, planted = A * units[:, None] / units, planted * units[:, None] * units
    X = mq.Unknown((5, 5))
    solution = mq.solve(A @ X + X @ A.T == A @ planted + planted @ A.T)
    assert solution.unique
    assert np.abs(solution[X] / planted - 1).max() < 1e-9


def large_forms(d, m, n):
    A, B = (d.any(k, k) / k**0.5 / 3 for k in (m, n))
    C, D = (d.unitary(k) + d.any(k, k) / k for k in (m, n))
    F, Ah, Ch = A - 2 * np.eye(m), adjoint(A), adjoint(C)
    plain, square, hermitian = ((m, n), {}), ((m, m), {}), ((m, m), {"hermitian": True})
    return {
        "Lyapunov": ([hermitian], lambda X: [F @ X + X @ adjoint(F)]),
        "skew Lyapunov": ([((m, m), {"skew": True})], lambda X: [F @ X + X @ F.T]),
        "Stein": ([plain], lambda X: [A @ X @ B - X]),
        "discrete Lyapunov": ([hermitian], lambda X: [A @ X @ Ah - X]),
        "generalized Lyapunov": ([hermitian], lambda X: [C @ F @ X @ Ch + C @ X @ adjoint(C @ F)]),
        "shifted": ([hermitian], lambda X: [A @ X @ Ch + C @ X @ Ah - 3 * C @ X @ Ch]),
        "generalized Stein": ([hermitian], lambda X: [A @ X @ Ah - C @ X @ Ch]),
        "two terms": ([plain], lambda X: [A @ X @ B + C @ X @ D]),
        "pair": ([plain] * 2, lambda X, Y: [A @ X + Y @ D, C @ X + Y @ B]),
        "dual pair": ([plain] * 2, lambda X, Y: [A @ X + C @ Y, X @ D + Y @ B]),
        "transpose": ([square], lambda X: [C @ X + X.T @ A]),
        "adjoint": ([square], lambda X: [A @ X + adjoint(X) @ C]),
        "dual transpose": ([square], lambda X: [C @ X + A @ X.T]),
        "dual adjoint": ([square], lambda X: [X @ C + adjoint(X) @ A]),
    }


@pytest.mark.parametrize("method", ["schur", "qz"])
@pytest.mark.parametrize("kind", ["real", "complex"])
@pytest.mark.parametrize("name", large_forms(Draw("real", 0), 1, 1))
def test_every_form_past_the_size_of_a_leaf(name, kind, method):
    d = Draw(kind, 0)
    specs, sides = large_forms(d, 133, 66)[name]
    unknowns = [mq.Unknown(shape, **flags) for shape, flags in specs]
    planted = [d.any(*shape) for shape, _ in specs]
    planted = [M + adjoint(M) if "hermitian" in specs[0][1] else M for M in planted]
    planted = [M - M.T if "skew" in specs[0][1] else M for M in planted]
    problem = mq.Problem(
        None, [E == C for E, C in zip(sides(*unknowns), sides(*planted), strict=True)]
    )
    solution = problem.solve(method=method)
    assert problem.plan().method in ("schur", "doubling")
    assert distance([solution[X] for X in unknowns], planted) < 1e-12
    assert solution.certificate.error < 3e-14 and 1 < solution.condition() < 100


def test_singular_mass_matrices_go_to_qz():
    d, singular = Draw("real", 0), Draw("rank-deficient", 0)
    A, C, B, D = singular.matrix(30, 30), singular.matrix(30, 30), *d.any(2, 30, 30)
    X, planted = mq.Unknown((30, 30)), d.any(30, 30)
    solution = mq.solve(A @ X @ B + C @ X @ D == A @ planted @ B + C @ planted @ D)
    assert solution.method == "qz" and distance(solution[X], planted) < 1e-9


D23, EYE, SWAP = np.diag([2.0, 3]), np.eye(2), np.array([[0.0, 1], [1, 0]])
X2, Y2 = mq.Unknown((2, 2)), mq.Unknown((2, 2))


@pytest.mark.parametrize(
    ("equations", "message"),
    [
        ([D23 @ X2 @ np.diag([0.5, 5]) - X2 == 1], "eigenvalue 2 and B has 0.5, which multiply"),
        ([np.diag([2, -2]) @ X2 + X2 @ np.diag([2, -2]) == 1], "eigenvalue 2 and Aᴴ has -2"),
        ([D23 @ X2 @ SWAP + SWAP @ X2 @ D23 == [[1, 2], [3, 5]]], "sum to 0"),
        ([D23 @ X2 + Y2 @ np.diag([3, 7]) == 1, X2 + Y2 == 1], r"3 and \(B, E\) has 3, which are"),
        ([np.diag([2, 1]) @ X2 + X2.T @ np.diag([1, 2]) == [[1, 2], [3, 4]]], "multiply to 1"),
        ([D23 @ X2 + X2.T @ np.diag([-2, 1]) == 1], "eigenvalue -1"),
    ],
)
def test_singular_forms_name_their_eigenvalues(equations, message):
    refusals(mq.Problem(subject_to=equations), message)


def hard_matrices(n):
    d = Draw("real", 0)
    Q, eye, noise = d.unitary(n), np.eye(n), d.any(n, n) / n**0.5
    return {
        "well damped": noise - 2 * eye,
        "anti-stable": noise + 2 * eye,
        "lightly damped": noise - noise.T - 1e-4 * eye,
        "one unstable mode": Q @ (np.triu(noise, 1) + np.diag(np.r_[0.01, -np.ones(n - 1)])) @ Q.T,
        "unstable": noise,
        "far from normal": Q @ (1.02 * np.eye(n, k=1) - eye) @ Q.T,
    }


@pytest.mark.parametrize("name", hard_matrices(2))
def test_shortcuts_fall_back_by_themselves(name):
    n = 300
    A, X = hard_matrices(n)[name], mq.Unknown((n, n), symmetric=True)
    solution = mq.solve(A @ X + X @ A.T + np.eye(n) == 0)
    assert solution.method == ("doubling" if name in ("well damped", "anti-stable") else "schur")
    residual = A @ solution[X] + solution[X] @ A.T + np.eye(n)
    assert np.linalg.norm(residual) < 2e-14 * np.linalg.norm(A, 2) * np.linalg.norm(solution[X])


def test_hermitian_data_goes_to_eigh():
    d, X = Draw("complex", 0), mq.Unknown((40, 40))
    A, E, planted = d.hermitian(40), d.hermitian(40), d.any(40, 40)
    for side in [lambda X: A @ X + X @ E, lambda X: A @ X @ E + E @ X @ A]:
        solution = mq.solve(side(X) == side(planted))
        assert solution.method == "eigh" and distance(solution[X], planted) < 1e-13


def test_a_solve_that_loses_most_digits_says_so():
    A, X = np.array([[1.0, 1], [0, 2]]), mq.Unknown((2, 2))
    for method in ["schur", "qz"]:
        with pytest.warns(mq.IllConditionedWarning, match="about [2-4] digits"):
            solution = mq.solve(A @ X - X @ (A.T + 1e-12 * np.eye(2)) == 1, method=method)
        assert 1e12 < solution.condition() < 1e14


def test_factor_of_a_gramian_that_cholesky_cannot_factor():
    i = np.arange(1.0, 21)
    X, b = mq.Unknown((20, 20), psd=True), mq.constant(np.ones((20, 1)))
    A, exact = -np.diag(i), 1 / (i[:, None] + i)
    with pytest.raises(np.linalg.LinAlgError):
        np.linalg.cholesky(exact)
    for solution in solutions(mq.Problem(None, A @ X + X @ A.T + b @ b.T == 0)):
        Z = solution.factor(X)
        assert distance(solution[X], exact) < 1e-6 and distance(Z @ Z.T, solution[X]) < 1e-9
    # The determinant of a Cauchy matrix is known, and is far below rounding.
    log_det = np.log(abs(i[:, None] - i) + np.eye(20)).sum() + np.log(exact).sum()
    Z = mq.solve(A @ X + X @ A.T + b @ b.T == 0).factor(X)
    assert 2 * np.linalg.slogdet(Z)[1] == pytest.approx(log_det, abs=0.1)


@pytest.mark.parametrize("kind", ["real", "complex"])
@pytest.mark.parametrize("inputs", [1, 12])
@pytest.mark.parametrize("form", ["continuous", "discrete", "generalized", "generalized discrete"])
def test_factor_comes_from_the_data(form, inputs, kind, monkeypatch):
    d, X = Draw(kind, 0), mq.Unknown((9, 9), psd=True)
    E = d.matrix(9, 9) if "generalized" in form else np.eye(9)
    B = mq.constant(d.any(9, inputs))
    if "discrete" in form:
        A = E @ d.contraction(9)
        solution = mq.solve(E @ X @ adjoint(E) - A @ X @ adjoint(A) == B @ B.H)
    else:
        A = E @ d.stable(9)
        solution = mq.solve(-A @ X @ adjoint(E) - E @ X @ adjoint(A) == 2 * B @ B.H)
    monkeypatch.delattr("matrixeq.api.solution.psd_factor")
    Z = solution.factor(X)
    assert Z.dtype == solution[X].dtype and distance(Z @ adjoint(Z), solution[X]) < 1e-13


@pytest.mark.parametrize("wrap", [mq.constant, lambda M: M])
def test_hankel_singular_values_of_the_space_station(public_data, wrap):
    data, X = public_data("iss.mat"), mq.Unknown((270, 270), psd=True)
    A, B, C = data["A"], wrap(data["B"]), wrap(data["C"])
    reach = mq.solve(A @ X + X @ A.T + B @ B.T == 0).factor(X)
    sight = mq.solve(A.T @ X + X @ A + C.T @ C == 0).factor(X)
    values = np.linalg.svd(sight.T @ reach, compute_uv=False)
    leading = [0.05794273537, 0.05794010671, 0.0168976835, 0.01689604704]
    assert values[:4] == pytest.approx(leading, rel=2e-9)
    assert values[199] == pytest.approx(1.033233e-10, rel=1e-6, abs=0)


def test_balancing_one_side_does_not_hide_the_conditioning_of_the_other():
    A, Q = np.array([[1e-13, 3], [0, 1e-13]]), np.array([[0.6, 0.8], [-0.8, 0.6]])
    B, X = Q @ np.diag([1, 1e-12]) @ Q.T, mq.Unknown((2, 2))
    with pytest.warns(mq.MatrixEqWarning):
        mq.solve(A @ X + X @ B == A + B, method="schur")
