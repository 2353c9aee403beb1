"""Every method in the registry, on every form that it accepts, on every kind of data."""

import warnings
from functools import cache

import numpy as np
import pytest

import matrixeq as mq
from testbed.forms import FORMS, KINDS, build
from testbed.methods import STATIONARY, every_method_for, solved_or_given_up
from testbed.reference import adjoint, distance

#: Methods for models of other kinds, which meet the same kinds of data in their own test files.
ELSEWHERE = {"exact", "liao-bai", "psd-newton", "admm", "adi", "krylov", "sparse-schur"}


@cache
def prepared(form, kind):
    model = build(form, kind)
    return model, *model.problem()


GRID = [
    (method, form, kind)
    for form in FORMS
    for kind in KINDS
    for method in every_method_for(prepared(form, kind)[1])
]


@pytest.mark.parametrize(("method", "form", "kind"), GRID)
def test_method_finds_the_least_norm_solution(method, form, kind):
    model, problem, unknowns = prepared(form, kind)
    expected, is_unique = model.reference()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        solution = solved_or_given_up(problem, method)
    if solution is None:
        is_stationary = method in STATIONARY  # Most need more than a solution to converge.
        is_singular = kind == "rank-deficient" or not is_unique
        assert is_stationary or is_singular, "it may give up only on singular data"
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
