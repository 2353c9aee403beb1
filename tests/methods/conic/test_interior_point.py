"""The interior-point method, against closed forms, published optima and its own dense matrices."""

import re
import warnings

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp

import matrixeq as mq
from matrixeq.methods.conic.interior_point import newton_system, vectorisation
from matrixeq.methods.conic.interior_point.cone_splitting import ConeSplitting
from matrixeq.methods.conic.interior_point.deflation import deflation
from matrixeq.methods.conic.interior_point.nesterov_todd import Scaling, joined
from matrixeq.methods.conic.interior_point.schur_complement import SchurComplement
from matrixeq.methods.protocol import Settings
from testbed import matrix_inequalities as lmi
from testbed.cone_models import cone_model
from testbed.reference import distance


def solved(problem, **options):
    return problem.solve(method="interior-point", **options)


def test_regulator_is_the_riccati_solution():
    A, B, _ = lmi.random_plant(10, is_stable=False)
    sol = lmi.regulator(lmi.OURS, A, B).solve()
    expected = scipy.linalg.solve_continuous_are(A, B, np.eye(10), np.eye(2))
    assert sol.method == "interior-point" and distance(sol._point[0], expected) < 1e-8


def test_lightly_damped_chain_needs_no_qr(monkeypatch):
    monkeypatch.setattr(newton_system, "_AFFORDABLE_QR", 0)
    sol = lmi.bounded_real(lmi.OURS, *lmi.damped_chain(30)).solve()
    assert sol.objective == pytest.approx(74.93177, abs=1e-5) and sol.certificate.error < 1e-9


@pytest.mark.parametrize("w", [1e-4, 1, 1e4, 1e7])
def test_a_plants_units_do_not_matter(w):
    z, P, g, one = 0.02, mq.Unknown((2, 2), symmetric=True), mq.Unknown(()), np.eye(1)
    A, B, C = np.array([[0, 1], [-w * w, -2 * z * w]]), np.array([[0], [w * w]]), np.eye(1, 2)
    M = mq.block([[A.T @ P + P @ A, P @ B, C.T], [B.T @ P, -g * one, 0], [C, 0, -g * one]])
    assert mq.Problem(g, M << 0).solve()[g] == pytest.approx(1 / (2 * z * np.sqrt(1 - z * z)), 1e-8)


@pytest.mark.parametrize("name", ["control1", "truss1", "theta1", "hinf4"])
@pytest.mark.parametrize(("form", "sign"), [(lmi.inequality_form, 1), (lmi.standard_form, -1)])
def test_sdplib_optima_to_their_digits(public_path, name, form, sign):
    problem = form(lmi.OURS, *lmi.read_sdpa(public_path(f"sdplib/{name}.dat-s")))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore" if "hinf" in name else "error", mq.NotAttainedWarning)
        sol = problem.solve()
    assert sol.method == "interior-point" and lmi.agrees(sign * sol.objective, name)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("path", ["as planned", "structured", "dualised"])
def test_every_path_finds_clarabels_optimum(monkeypatch, seed, path):
    if path != "as planned":
        monkeypatch.setattr(vectorisation, "_DENSE_ENTRIES", 0)
        monkeypatch.setattr(vectorisation, "_FEW_COORDINATES", 0)
        monkeypatch.setattr(newton_system, "CHEAP_QR", 0)
        where = "matrixeq.methods.conic.interior_point.path_following._WORTH_DUALISING"
        monkeypatch.setattr(where, -np.inf if path == "dualised" else np.inf)
    model = cone_model(seed)
    assert solved(model.problem()[0]).objective == pytest.approx(model.reference()[1], 1e-5, 1e-6)


@pytest.mark.parametrize("is_complex", [False, True])
def test_schur_complement_and_its_deflation_are_the_gram_matrix(rng, monkeypatch, is_complex):
    def drawn(*shape):
        M = rng.standard_normal(shape)
        return M + 1j * rng.standard_normal(shape) if is_complex else M

    monkeypatch.setattr(vectorisation, "_DENSE_ENTRIES", 0)
    n, A, B = 7, drawn(7, 7), drawn(7, 4)
    P = mq.Unknown((n, n), hermitian=True, complex=is_complex)
    Y, x = mq.Unknown((4, n), complex=is_complex), mq.Unknown(5, complex=False)
    stack = [sp.csr_array(drawn(n, n) * (rng.random((n, n)) < share)) for share in [0.03] * 4 + [1]]
    E, F = A @ P + B @ Y + (B @ Y.conj()).T + A @ P.T, mq.combine(x, stack)
    problem = mq.Problem(x[0], [E + E.H + x[1] * np.eye(n) >> 0, F + F.H >> 0, P >> 0, x >= 1])
    model = problem._lower(None, Settings())[0].normalised
    programme = ConeSplitting(vectorisation.Vectorisation(model).programme).programme
    scaling, inside = Scaling(programme.cones), []
    for group in programme.cones:
        G = drawn(group.count, group.order, 1)
        G = G if group.is_complex else G.real
        inside.append(1e12 ** (group.order > 1) * G @ G.conj().swapaxes(1, 2))
    scaling = scaling.moved(0 * scaling.point, joined(inside, scaling.point))
    M = scaling.scaled(programme.B.columns)
    for most_rows in (0, 60):
        parts = deflation(scaling, most_rows)
        rows = programme.B.adjoint(parts.rows) if most_rows else np.zeros((0, len(M)))
        H = SchurComplement(programme.B, programme.cones).at(parts.capped) + rows.T @ rows
        assert (
            programme.B.products and len(rows) <= most_rows and bool(len(rows)) == bool(most_rows)
        )
        assert distance(np.triu(H), np.triu(M @ M.T)) < 1e-10


def test_a_large_unknown_under_few_equations_is_solved_through_its_dual(rng):
    C, X = rng.standard_normal((40, 40)), mq.Unknown((40, 40), psd=True)
    problem = mq.Problem(mq.trace((C + C.T) @ X), mq.trace(X) == 1)
    assert "its dual, in 1 unknown" in problem.plan().candidates[0].remark
    assert problem.solve().objective == pytest.approx(np.linalg.eigvalsh(C + C.T)[0], 1e-9)


@pytest.mark.parametrize("n", [3, 12])
def test_proofs_that_there_is_no_optimum(n):
    X, A = mq.Unknown((n, n), psd=True), np.diag(np.r_[1.0, -np.ones(n - 1)])
    with pytest.raises(mq.NoSolutionError, match="no solution|cannot"):
        solved(mq.Problem(mq.trace(X), A.T @ X + X @ A << -np.eye(n)))
    with pytest.raises(mq.NoSolutionError, match="no solution|cannot"):
        solved(mq.Problem(mq.trace(X), [X[0, 0] == 1, X[1, 1] == 1, X[0, 1] == 2]))
    with pytest.raises(mq.NoSolutionError, match="unbounded"):
        solved(mq.Problem(-mq.trace(X), X[0, 1] == 1))


@pytest.mark.parametrize("n", [2, 12])
def test_an_infimum_that_nothing_attains_is_reported(n):
    X = mq.Unknown((n, n), psd=True)
    with pytest.warns(mq.NotAttainedWarning):
        sol = solved(mq.Problem(X[0, 0] + X[-1, -1] * (n > 2), X[0, 1] == 1))
    assert sol.status == "not_attained" and abs(sol.infimum) < 1e-6


def test_a_stall_names_its_digits_and_a_tolerance_that_works():
    problem = lmi.bounded_real(lmi.OURS, *lmi.damped_chain(6))
    with pytest.raises(mq.NotConvergedError, match=r"about 1\d digits") as caught:
        solved(problem, tol=1e-16)
    tol = float(re.search(r"tol=(\S+) would accept", str(caught.value))[1])
    assert solved(problem, tol=tol).certificate.ok
