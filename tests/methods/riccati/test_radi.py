"""Large sparse Riccati equations in thin factors."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import matrixeq as mq
from matrixeq.methods.riccati import radi

N = 60
RNG = np.random.default_rng(0)
B, C, S = RNG.standard_normal((3, N, 2))
HEAT = sp.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(N, N)) * 100
FLOW = HEAT + sp.diags_array([-300.0, 300.0], offsets=[-1, 1], shape=(N, N))
MASS = sp.diags_array([1.0, 4.0, 1.0], offsets=[-1, 0, 1], shape=(N, N)) / 6
SPIRAL = np.array([[1.0, 5], [-5, 1]])
X, DENSE = mq.Unknown((N, N), "X", low_rank=True), mq.Unknown((N, N), "X")


def left_side(X, A=HEAT, E=None, B=B, C=C, R=(1, 1), S=None):
    XE = X if E is None else X @ E
    coupling = XE.H @ B if S is None else XE.H @ B + S
    quadratic = coupling @ mq.inv(np.diag(R)) @ coupling.H
    return A.conj().T @ XE + XE.H @ A - quadratic + mq.constant(C) @ C.conj().T


def with_modes(block):
    return sp.block_diag([block, HEAT.tocsr()[len(block) :, len(block) :]], format="csr")


def without_rows(M, count):
    return M * (np.arange(N) >= count)[:, None]


MODELS = {
    "diffusion": {},
    "convection with a mass matrix": {"A": FLOW, "E": MASS},
    "complex": {"A": FLOW + 20j * MASS, "B": B + 1j * S, "C": C - 1j * B},
    "cross term": {"S": C / 3},
    "indefinite": {"R": (1, -1e3)},
    "cheap control": {"R": (1e-6, 1e-4)},
    "unstable": {"A": HEAT + 3 * sp.eye_array(N)},
    "unstable, with dear control": {"A": HEAT + 3 * sp.eye_array(N), "R": (1e12, 1e12)},
    "unseen real mode": {"A": with_modes(np.eye(1)), "C": without_rows(C, 1)},
    "unseen pair": {"A": with_modes(SPIRAL), "C": without_rows(C, 2)},
}


@pytest.mark.parametrize("name", MODELS)
def test_radi_agrees_with_the_dense_solution(name):
    sol = mq.solve(left_side(X, **MODELS[name]) == 0, method="radi")
    expected = mq.solve(left_side(DENSE, **MODELS[name]) == 0)[DENSE]
    assert np.linalg.norm(sol[X].toarray() - expected) < 1e-7 * np.linalg.norm(expected)
    assert sol.unique and sol.certificate.checks[-1].name.endswith("stable, by a random probe")
    assert sol.closed_loop_eigenvalues().real.max() < 0


def test_a_solution_that_does_not_stabilise_fails_its_certificate():
    A, unseen = with_modes(np.eye(1)), without_rows(C, 1)
    blind = mq.solve(left_side(X, with_modes(-np.eye(1)), C=unseen) == 0, method="radi")
    problem = mq.Problem(subject_to=left_side(X, A, C=unseen) == 0)
    (failure,) = problem.verify({X: blind[X]}).failures
    assert failure.detail == "it has the eigenvalue 1"
    assert problem.verify(problem.solve(method="radi", x0=blind)).ok


@pytest.mark.parametrize("outputs", [C, without_rows(C, 1)], ids=["seen", "unseen"])
def test_an_uncontrollable_mode_is_named(outputs):
    model = left_side(X, with_modes(3 * np.eye(1)), B=without_rows(B, 1), C=outputs)
    with pytest.raises(mq.NoSolutionError, match="mode at 3 cannot be controlled"):
        mq.solve(model == 0, method="radi")


def test_stability_that_is_not_established_is_warned_of(monkeypatch):
    monkeypatch.setattr(radi, "_stability", lambda *_: None)
    with pytest.warns(mq.IllConditionedWarning, match="stability .* could not be established"):
        sol = mq.solve(left_side(X) == 0, method="radi")
    assert sol.unique is None and not any("stable" in c.name for c in sol.certificate.checks)


def test_limits_and_refusals():
    with pytest.raises(mq.NotConvergedError) as caught:
        mq.solve(left_side(X) == 0, method="radi", max_iter=3)
    assert caught.value.solution.iterations == 3
    with pytest.raises(mq.MethodError, match="not declared low_rank"):
        mq.solve(left_side(DENSE) == 0, method="radi")
    with pytest.raises(mq.MethodError, match="only Riccati equations"):
        mq.solve(HEAT @ X + X @ HEAT == 1, method="radi")
    with pytest.raises(mq.MethodError, match="only linear models"):
        mq.solve(left_side(X) == 0, method="adi")


def test_the_steel_profile(public_data):
    A, E, B, C = map(public_data("rail_5177.mat").get, "AEBC")
    P = mq.Unknown(A.shape, psd=True, low_rank=True)
    sol = mq.solve(A.T @ P @ E + E.T @ P @ A - E.T @ P @ B @ B.T @ P @ E + C.T @ C == 0)
    Z = sol.factor(P)
    assert sol.method == "radi"
    assert_allclose(sol[P].trace(), 9.2851583e10, rtol=1e-7)
    assert_allclose(np.linalg.norm((B.T @ Z) @ (E.T @ Z).T), 0.026007011, rtol=1e-7)
