"""Every method in the registry, on every form that it accepts, on every kind of data."""

import warnings
from functools import cache

import numpy as np
import pytest

import matrixeq as mq
from testbed.forms import FORMS, KINDS, build
from testbed.methods import every_method_for, solved_or_given_up
from testbed.reference import adjoint, distance

#: Methods for models of other kinds, which meet the same kinds of data in their own test files.
ELSEWHERE = {"exact", "liao-bai", "psd-newton", "admm", "adi", "krylov", "sparse-schur", "radi"}
ELSEWHERE |= {"interior-point", "periodic", "thresholding"}

#: These have coefficients with no dominant diagonal, and eigenvalues on both sides of zero.
INDEFINITE = {"two_products", "generalized_lyapunov", "generalized_stein", "generalized_sylvester"}
PRODUCTS = {"product", "symmetric_product", "hermitian_product", "skew_product", "real_product"}
TRANSPOSED = {"transposed", "adjoint_sylvester", "transposed_on_one_side"}
#: On rectangular data, only the unknown's structure makes these regular.
STRUCTURED = {"skew_product", "diagonal_product", "skew_product_fit", "diagonal_product_fit"}

#: The sound models on which a method may give up. Each breaks its condition for convergence.
MAY_GIVE_UP = {
    # The eigenvalues of the operator, or of the splitting, must lie in one half-plane.
    "richardson": INDEFINITE | TRANSPOSED | STRUCTURED | {"dual_pair", "weighted"},
    "jacobi": INDEFINITE | PRODUCTS,
    "gauss-seidel": INDEFINITE | PRODUCTS,
    # The coefficients themselves must have full rank.
    "ding-chen": STRUCTURED,
}


@cache
def prepared(form, kind):
    model = build(form, kind)
    return model, *model.problem()


#: These are slow, and treat all forms alike. Each form meets every other kind of data with them.
ALTERNATING = {"cvxpy", "gradient", "ding-chen", "hodel-misra-cg", "hodel-misra-pcg"}

GRID = [
    (method, form, kind)
    for i, form in enumerate(FORMS)
    for j, kind in enumerate(KINDS)
    for method in every_method_for(prepared(form, kind)[1])
    if method not in ALTERNATING or (i + j) % 2
]


@pytest.mark.parametrize(("method", "form", "kind"), GRID)
def test_method_finds_the_least_norm_solution(method, form, kind):
    model, problem, unknowns = prepared(form, kind)
    expected, is_unique = model.reference()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        solution = solved_or_given_up(problem, method)
    if solution is None:
        is_singular = kind == "rank-deficient" or not is_unique
        assert is_singular or form in MAY_GIVE_UP.get(method, ()), "it gave up on a sound model"
        return
    found = [solution[X] for X in unknowns]
    assert (solution.status, solution.method) == ("solved", method)
    assert distance(found, expected) < 1e-8
    assert solution.unique in (is_unique, None)
    told = solution.unique is False and not model.fit_targets
    assert [warning.category for warning in caught] == [mq.NotUniqueWarning] * told
    for X, (_, flags) in zip(found, model.unknowns, strict=True):
        assert np.iscomplexobj(X) == flags.get("complex", model.is_complex)
        assert not flags.get("symmetric") or np.array_equal(X, X.T)
        assert not flags.get("skew") or np.array_equal(X, -X.T)
        assert not flags.get("hermitian") or np.array_equal(X, adjoint(X))


@pytest.mark.parametrize("method", [m.name for m in mq.list_methods() if m.name not in ELSEWHERE])
def test_grid_reaches_every_method_with_every_kind(method):
    assert {kind for name, _, kind in GRID if name == method} == set(KINDS)
