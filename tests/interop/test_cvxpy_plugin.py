"""``problem.solve(method="matrixeq")``: cvxpy's meaning, cvxpy's results, and the way out."""

import re

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import matrixeq as mq
from matrixeq.methods import registry
from testbed.cvxpy_models import multiplier_terms
from testbed.faults import broken

mq.register_cvxpy()

G = np.array([[1.0, 3, 0], [-3, -1, 2], [1, 0, 2]])
A = np.array([[2.0, 1, 0], [0, 3, 1], [1, 0, 1]])


def ours(problem, **options):
    return problem.solve(method="matrixeq", strict=True, **options)


def nearest(X, *constraints, target=G):
    return cp.Problem(cp.Minimize(cp.sum_squares(X - target)), list(constraints))


#: Functions of a complex 3×4 matrix, a real vector of 4 and a real scalar.
AFFINE = {
    "strides": lambda Z, x, t: Z[::-1, 1::2],
    "row and entry": lambda Z, x, t: Z[1] + Z[-1, 2],
    "lists": lambda Z, x, t: Z[[0, 2, 2], [1, 3, 0]] + x[[3, 0, 0]],
    "list of rows": lambda Z, x, t: Z[[2, 0], :] - Z[np.ix_([1, 1], [3, 2, 1, 0])],
    "mask": lambda Z, x, t: Z[np.tri(3, 4, dtype=bool)],
    "reshape F": lambda Z, x, t: cp.reshape(Z, (2, 6), order="F"),
    "reshape C": lambda Z, x, t: cp.reshape(Z, (4, 3), order="C"),
    "vector to matrix": lambda Z, x, t: cp.reshape(x, (2, 2), order="F"),
    "offset diagonals": lambda Z, x, t: cp.diag(Z[:, :3], 1) + cp.diag(Z[:, 1:], -1),
    "diagonal matrices": lambda Z, x, t: cp.diag(x, 1) + cp.diag(Z[0], -1),
    "triangle": lambda Z, x, t: cp.upper_tri(Z[:, :3]),
    "sums": lambda Z, x, t: cp.sum(Z, axis=1, keepdims=True) + cp.sum(Z, axis=0) + cp.sum(x),
    "mean": lambda Z, x, t: cp.mean(Z, axis=0) - cp.mean(x),
    "broadcasts": lambda Z, x, t: Z + x + Z[:, :1] + Z[:1] + t + np.arange(4),
    "weights": lambda Z, x, t: cp.multiply(np.arange(4), Z) / np.array([[1], [2], [4]]),
    "scalar times matrix": lambda Z, x, t: t * A + x[:1] * 2,
    "vectors": lambda Z, x, t: np.arange(3) @ Z @ np.arange(4) + x @ np.ones(4),
    "sparse": lambda Z, x, t: sp.csr_array(A) @ Z + cp.multiply(sp.eye_array(3, 4), Z),
    "parts": lambda Z, x, t: cp.real(Z) + 2 * cp.imag(1j * Z + Z) + cp.conj(Z) + Z.H.T,
    "stacks": lambda Z, x, t: cp.vstack([x, Z, cp.hstack([t, 0, x[:2]])]),
    "stacked scalars": lambda Z, x, t: cp.vstack([t, 0, Z[0, 0]]),
    "side by side": lambda Z, x, t: cp.hstack([Z, np.zeros((3, 1)), Z[:, :2]]),
    "concatenation": lambda Z, x, t: cp.concatenate([Z, 2 * Z], axis=1),
    "kron": lambda Z, x, t: cp.kron(A[:2], Z) + cp.kron(Z, A[1:]),
    "trace": lambda Z, x, t: cp.trace(Z @ np.ones((4, 3))) + cp.trace(Z[:, 1:]),
    "difference": lambda Z, x, t: cp.diff(x) + cp.outer(np.ones(3), x[:3]),
}


@pytest.mark.parametrize("name", AFFINE)
def test_expressions_mean_what_they_mean_in_cvxpy(name, rng):
    Z, x, t = cp.Variable((3, 4), complex=True), cp.Variable(4), cp.Variable()
    Z.value = rng.standard_normal((3, 4)) + 1j * rng.standard_normal((3, 4))
    x.value, t.value = rng.standard_normal(4), 0.7
    E = AFFINE[name](Z, x, t)
    problem, unknowns = mq.from_cvxpy(
        cp.Problem(cp.Minimize(0), [E == np.reshape(E.value, E.shape)])
    )
    assert problem.verify({X: v.value for v, X in unknowns.items()}).ok
    assert not problem.verify({X: 1.01 * v.value for v, X in unknowns.items()}).ok


OBJECTIVES = {
    "rows": lambda X: cp.sum(cp.square(cp.norm(X - G, 2, axis=1))),
    "weighted columns": lambda X: np.arange(3) @ cp.sum(cp.square(X - G), axis=0),
    "weighted on the right": lambda X: cp.sum(cp.square(X - G) @ A),
    "some squares": lambda X: cp.sum(cp.square(X - G)[:2]) + cp.mean(cp.power(X, 2)),
    "repeated entries": lambda X: cp.sum_squares((X - G)[[0, 0, 1], [1, 1, 2]]),
    "stacked norms": lambda X: cp.sum_squares(cp.hstack([cp.norm(X[0]), 2 * cp.norm(X[1] - 1), 3])),
    "difference": lambda X: 2 - (-cp.sum_squares(X) + cp.trace(X)) / 4,
    "spectral norm of a column": lambda X: cp.sigma_max(X[:, :1] - 1) ** 2,
    "weightless norm": lambda X: cp.sum_squares(X - G) + 0 * cp.norm(X, "fro"),
}


@pytest.mark.parametrize("name", OBJECTIVES)
def test_objectives_have_cvxpys_value(name, rng):
    X = cp.Variable((3, 3), value=rng.standard_normal((3, 3)))
    objective = OBJECTIVES[name](X)
    problem, unknowns = mq.from_cvxpy(cp.Problem(cp.Minimize(objective)))
    assert problem.verify({unknowns[X]: X.value}).objective == pytest.approx(objective.value)


def test_a_cone_does_not_impose_symmetry():
    X = cp.Variable((2, 2))
    assert ours(nearest(X, X >> 0, target=G[:2, :2])) == pytest.approx(1)
    assert np.allclose(X.value, [[1, 3], [-3, 0]], atol=1e-5)


def test_a_scalar_beside_a_cone_is_all_ones():
    X = cp.Variable((2, 2), symmetric=True)
    ours(nearest(X, X >> 1, target=0))
    assert np.allclose(X.value, 1, atol=1e-3)


def test_a_psd_variable_is_real_whatever_the_data():
    X = cp.Variable((2, 2), PSD=True)
    assert ours(nearest(X, target=np.array([[2, 1j], [-1j, 2]]))) == pytest.approx(2)
    assert X.value.dtype == float and np.allclose(X.value, 2 * np.eye(2))


@pytest.mark.parametrize(
    "attributes, constraints",
    [
        ({"symmetric": True}, lambda X: [X >> 0]),
        ({"hermitian": True}, lambda X: [0 << 2 * X]),
        ({}, lambda X: [X >> 0, X == X.T]),
        ({}, lambda X: [X.T - X == 0, X + X.T >> 0]),
        ({"complex": True}, lambda X: [X.H == X, X >> 0]),
    ],
)
def test_every_spelling_of_semidefinite_reaches_the_methods_as_a_space(attributes, constraints):
    X = cp.Variable((3, 3), **attributes)
    problem = nearest(X, *constraints(X))
    ours(problem)
    system = problem.solver_stats.extra_stats._system
    assert system.spaces[0].psd and not system.constraints


def test_picked_and_flattened_entries_keep_the_form_of_their_matrix(rng):
    X = cp.Variable((3, 3))
    flat = cp.Problem(cp.Minimize(0), [G.ravel("F") == cp.vec(A @ X + X @ A, order="F")])
    assert mq.from_cvxpy(flat)[0].plan().form == "Sylvester equation"
    Y, M, mask = cp.Variable((500, 500)), rng.random((500, 500)), rng.random((500, 500)) < 0.5
    problem, unknowns = mq.from_cvxpy(cp.Problem(cp.Minimize(cp.sum_squares(M[mask] - Y[mask]))))
    assert problem.verify({unknowns[Y]: M * mask}).objective == 0


def test_parameters_are_read_afresh():
    X, B, weight = cp.Variable((3, 3)), cp.Parameter((3, 3)), cp.Parameter(nonneg=True)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(B @ X @ B.T - G) + weight * cp.sum_squares(X)))
    with pytest.raises(cp.error.ParameterError):
        problem.solve(method="matrixeq")
    for B.value, weight.value in [(A, 0.0), (A.T, 2.0)]:
        K = np.kron(B.value, B.value)
        expected = np.linalg.solve(K.T @ K + weight.value * np.eye(9), K.T @ G.ravel())
        ours(problem)
        assert np.allclose(X.value.ravel(), expected)


def test_values_have_the_types_that_cvxpy_gives():
    D, x, t, idle = (
        cp.Variable((3, 3), diag=True),
        cp.Variable(3, nonneg=True),
        *map(cp.Variable, [(), 2]),
    )
    objective = cp.sum_squares(D - G) + cp.sum_squares(x - G[1]) + t**2 + 0 * cp.sum(idle)
    problem = cp.Problem(cp.Minimize(objective), [t >= 1, x[2:] == 1])

    def state():
        values = [v.value for v in problem.variables()] + [
            c.dual_value for c in problem.constraints
        ]
        return [(type(value), np.shape(value)) for value in [*values, problem.value]]

    value, expected = problem.solve(), state()
    assert ours(problem) == pytest.approx(value) and state() == expected
    assert x.value.min() >= 0 and problem.solution.opt_val == problem.value
    stats = problem.solver_stats
    assert stats.solve_time > 0 and stats.setup_time > 0
    assert stats.num_iters == stats.extra_stats.iterations and stats.extra_stats.certificate.ok


INFEASIBLE = {
    "equations": lambda X: [A @ X == G, 5 * X[0, 0] == 7],
    "singular": lambda X: [np.ones((3, 3)) @ X == G],
    "absorbed symmetry": lambda X: [X == X.T, A @ X == G],
    "absorbed cone": lambda X: [X == X.T, X >> 0, cp.trace(X) == -2],
    "only solution outside": lambda X: [X == X.T, X >> 0, X == G + G.T],
    "bounds": lambda X: [X >= 1, cp.sum(X) <= 2],
    "constant": lambda X: [X[0] == 1, cp.Constant(1) <= 0],
}


@pytest.mark.parametrize("name", INFEASIBLE)
@pytest.mark.parametrize("sense", [0, 1, -1])
def test_infeasible_model_gets_cvxpys_status_and_a_proof(name, sense, rng):
    X = cp.Variable((3, 3), value=G)
    goal = (cp.Maximize if sense < 0 else cp.Minimize)(sense and sense * cp.sum_squares(X))
    problem = cp.Problem(goal, INFEASIBLE[name](X))
    assert ours(problem) == (-np.inf if sense < 0 else np.inf)
    assert problem.status == cp.INFEASIBLE and X.value is None
    assert isinstance(problem.solver_stats.extra_stats, mq.NoSolutionError)
    X.value = rng.standard_normal((3, 3))  # Wherever X is, the constraints add up to 1 <= 0.
    assert multiplier_terms(problem.constraints).value == pytest.approx(1, abs=1e-5)


def test_unbounded_model_leaves_nothing_of_an_earlier_solve():
    x, slope = cp.Variable(2), cp.Parameter(value=-1.0)
    problem = cp.Problem(cp.Maximize(slope * x[0] - x[1] ** 2), [x >= 1])
    assert ours(problem) == pytest.approx(-2)
    slope.value = 1.0
    assert ours(problem) == np.inf and problem.status == cp.UNBOUNDED
    assert x.value is None and problem.constraints[0].dual_value is None


def test_feasible_means_what_it_means_to_cvxpy():
    x = cp.Variable()
    assert ours(cp.Problem(cp.Minimize(0), [x == 1, x == 1 + 2e-9])) == 0
    assert ours(cp.Problem(cp.Minimize(0), [x == 1, x == 1 + 2e-6])) == np.inf


def test_one_of_many_solutions_comes_without_a_warning():
    x = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(0), [cp.sum(x) == 2])
    assert ours(problem) == 0 and np.allclose(x.value, 1)
    assert problem.solver_stats.extra_stats.unique is False


def test_an_infimum_that_is_not_attained_is_not_called_optimal():
    X = cp.Variable((2, 2), PSD=True)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(X[:, 0] - np.array([0, 1]))))
    with pytest.warns(UserWarning) as caught:
        assert ours(problem) < 1e-5
    assert problem.status == cp.OPTIMAL_INACCURATE
    assert [w.filename for w in caught if w.category is mq.NotAttainedWarning] == [__file__]


def test_an_exact_fit_in_a_norm_has_finite_duals():
    X = cp.Variable((3, 3))
    problem = cp.Problem(cp.Minimize(cp.norm(A @ X - A, "fro")), [cp.diag(X) == 1])
    assert ours(problem) < 1e-12 and not problem.constraints[0].dual_value.any()


def test_a_constraint_that_is_listed_twice_has_its_whole_dual():
    X = cp.Variable((3, 3), symmetric=True)
    cone = X >> 0
    ours(nearest(X, cone, cone))
    assert np.allclose(cone.dual_value, 2 * X.value - G - G.T, atol=1e-6)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_duals_follow_the_scale_of_each_part(scale):
    X = cp.Variable((3, 3))
    problem = cp.Problem(cp.Minimize(scale * cp.sum_squares(X - G)), [cp.diag(X) / scale == 0])
    ours(problem)
    assert np.allclose(problem.constraints[0].dual_value / scale**2, 2 * np.diag(G))


UNREADABLE = {
    "only a scalar": lambda X: nearest(X, cp.abs(X) <= 0.1),
    "log_sum_exp": lambda X: cp.Problem(cp.Minimize(cp.sum_squares(X - G) + cp.log_sum_exp(X))),
    "Power": lambda X: cp.Problem(cp.Minimize(cp.sum(cp.power(X - G, 4)))),
    "maximum": lambda X: cp.Problem(cp.Minimize(cp.sum_squares(cp.pos(G - X)))),
    "divisor": lambda X: cp.Problem(cp.Minimize(cp.quad_over_lin(X - G, X[0, 0]) + X[0, 0])),
    "SOC": lambda X: nearest(X, cp.SOC(X[0, 0], X[1])),
    "cumsum": lambda X: nearest(X, cp.cumsum(X[0]) == 1),
    "integer": lambda X: cp.Problem(cp.Minimize(t := cp.Variable(integer=True)), [t >= 0.5]),
    "ignores symmetric": lambda X: nearest(cp.Variable((3, 3), symmetric=True, complex=True)),
    "no unknown|empty": lambda X: cp.Problem(cp.Minimize(0)),
}


@pytest.mark.parametrize("part", UNREADABLE)
def test_what_cannot_be_read_goes_to_cvxpy(part):
    problem = UNREADABLE[part](cp.Variable((3, 3)))
    with pytest.raises(mq.ModelError, match=part):
        ours(problem)
    assert problem.status is None
    with pytest.warns(mq.FallbackWarning, match=part) as caught:
        value = problem.solve(method="matrixeq")
    assert [w.filename for w in caught] == [__file__] and problem.status == cp.OPTIMAL
    assert value == pytest.approx(UNREADABLE[part](cp.Variable((3, 3))).solve())


def test_a_model_that_is_not_convex_gets_cvxpys_own_error():
    problem = cp.Problem(cp.Maximize(cp.sum_squares(cp.Variable(2))))
    with pytest.raises(cp.DCPError):
        problem.solve(method="matrixeq")
    with pytest.raises(mq.ModelError, match="DCP"):
        mq.from_cvxpy(problem)


def test_geometric_programme_goes_to_cvxpy():
    x = cp.Variable(pos=True)
    with pytest.warns(mq.FallbackWarning, match="gp=True"):
        value = cp.Problem(cp.Minimize(x + 4 / x)).solve(method="matrixeq", gp=True)
    assert value == pytest.approx(4)


def test_cvxpy_takes_over_if_every_method_fails(monkeypatch):
    for method in registry.METHODS:
        broken(monkeypatch, method.name, "zero")
    problem = nearest(cp.Variable((3, 3), symmetric=True))
    with pytest.warns(mq.FallbackWarning, match="did not converge"):
        assert problem.solve(method="matrixeq") == pytest.approx(np.sum((G - G.T) ** 2) / 4)
    with pytest.raises(mq.NotConvergedError):
        ours(problem)


def test_options_go_to_whom_they_belong(capsys):
    X = cp.Variable((3, 3), "X")
    problem = cp.Problem(cp.Minimize(cp.sum_squares(A @ X + X @ A - G)))
    ours(problem, solver=cp.SCS, eps=1e-3, warm_start=True, algorithm="kronecker", verbose=True)
    assert re.search(r"minimize .* X.*Solved by kronecker", capsys.readouterr().out, re.DOTALL)
    with pytest.raises(TypeError, match="Did you mean 'time_limit'"):
        problem.solve(method="matrixeq", timelimit=1)
    with pytest.raises(mq.MethodError, match="does not apply"):
        problem.solve(method="matrixeq", algorithm="svd")
    with pytest.raises(mq.ModelError, match="tol must be"):
        problem.solve(method="matrixeq", tol=-1)
    other = UNREADABLE["log_sum_exp"](X)
    with pytest.warns(mq.FallbackWarning, match="without algorithm=, tol="):
        other.solve(method="matrixeq", solver=cp.CLARABEL, algorithm="svd", tol=1e-3)
    assert other.solver_stats.solver_name == cp.CLARABEL and not capsys.readouterr().out


def test_a_limit_of_the_users_is_a_status():
    X = cp.Variable((3, 3))
    problem = cp.Problem(cp.Minimize(cp.sum_squares(A @ X + X @ G - G)))
    with pytest.warns(UserWarning, match="inaccurate"):
        problem.solve(method="matrixeq", algorithm="gradient", max_iter=2)
    assert problem.status == cp.USER_LIMIT and problem.solver_stats.num_iters == 2
    assert problem.value > 1e-3 and X.value.shape == (3, 3)


FREE = ([0, 1, 2, 2], [1, 1, 0, 2])
ATTRIBUTES = {
    "sparsity": {"sparsity": FREE},
    "sparsity and bounds": {"sparsity": FREE, "bounds": [-0.1, 0.2]},
    "sparsity and a sign": {"sparsity": FREE, "nonneg": True},
    "one bound": {"bounds": [None, 0.1]},
    "bounds on some entries": {"bounds": [np.where(np.eye(3), 0.5, -np.inf), np.tri(3) + 0.6]},
    "a parameter as a bound": {"bounds": [cp.Parameter(value=0.2), None], "symmetric": True},
}


@pytest.mark.filterwarnings("ignore:.*sparse CVXPY expression")
@pytest.mark.parametrize("attributes", ATTRIBUTES.values(), ids=ATTRIBUTES)
def test_sparsity_and_bounds_are_read(attributes, rng):
    X, (A, B) = cp.Variable((3, 3), **attributes), rng.standard_normal((2, 3, 3))
    total = cp.sum(X) == (2 if X.sparse_idx is None and X.bounds[1].max() > 1 else 0.3)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(A @ X - B)), [total])
    expected = problem.solve(solver="CLARABEL"), X.value, total.dual_value
    found = problem.solve(method="matrixeq", strict=True), X.value, total.dual_value
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-5)
