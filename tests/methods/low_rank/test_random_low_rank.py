"""Hard low-rank equations, and a slice of the randomised tests of those and of batches."""

from dataclasses import replace

import numpy as np
import pytest

from testbed import random_batches
from testbed.extended import IS_AVAILABLE
from testbed.random_low_rank import METHODS, WRONG, GivenEquation, drawn, trial, truth_of, verdict
from testbed.two_term import length

pytestmark = pytest.mark.skipif(not IS_AVAILABLE, reason="numpy has no extended precision here")


def chain(diagonal, coupling):
    return np.diag(diagonal) + coupling * np.eye(len(diagonal), k=1)


def ones(rows):
    return np.ones((rows, 1))


STABLE, SLOW = chain([-1.0, -2, -5], 0.5), chain([0.5, -0.3, 1 - 1e-11], 0.1)
UNITS = np.array([[1024.0], [1], [1 / 512]])
IN_BAD_UNITS = UNITS * chain([2.0, 3, -4], 1.0).T / UNITS.T
WEAK = np.array([[1], [1], [1e-6]])

HARD = {
    "singular, with a right side outside the range": GivenEquation(
        chain([-1.0, -3, 0], 0.5), chain([0.0, -2], 0), ones(3), ones(2)
    ),
    "a mode near the boundary that is barely excited": GivenEquation(SLOW, SLOW, WEAK, WEAK, True),
    "a mode near the boundary, at a loose tolerance": GivenEquation(
        chain([-1.0, -1e-9], 0.1), chain([-1.0, -3, -1e-9], 0.1), ones(2), ones(3), tol=1e-6
    ),
    "far from normal on both sides": GivenEquation(
        chain([-1.0] * 8, 2.0), chain(-np.geomspace(1, 0.01, 30), 0.02), ones(8), ones(30)
    ),
    "antistable, in bad units, at a tight tolerance": GivenEquation(
        IN_BAD_UNITS, chain([2.0, 5], 1.0), UNITS, ones(2), True, 1e-12, [UNITS, ones(2)]
    ),
    "a right side whose columns cancel": GivenEquation(
        STABLE, STABLE, np.hstack([ones(3), ones(3), WEAK]), np.hstack([WEAK, -WEAK, ones(3)])
    ),
}


@pytest.mark.parametrize("seed", range(36))
def test_no_wrong_answer_and_no_sound_equation_refused(seed):
    for method, outcome in trial(seed, 12):
        assert outcome not in (*WRONG, "refused"), method


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", HARD)
def test_hard_equation(name, method):
    assert verdict(HARD[name], truth_of(HARD[name]), method) not in (*WRONG, "refused")


@pytest.mark.parametrize("seed", range(0, 120, 5))
def test_no_member_of_a_batch_is_wrong_or_refused(seed):
    for method, outcome in random_batches.trial(seed):
        assert outcome not in (*random_batches.WRONG, "refused"), method


def test_the_judge_rejects_a_wrong_answer():
    equation, known = drawn(3, 12)
    assert verdict(equation, known, "krylov") == "solved"
    off = known.least * (1 + 1e-4)
    assert verdict(equation, replace(known, least=off, exact=off), "krylov") == "inaccurate"
    assert verdict(equation, replace(known, C=known.C * (1 + 1e-8)), "krylov") == "wrong residual"


@pytest.mark.parametrize("seed", [*range(30), 1905])
def test_the_reference_agrees_with_the_kronecker_matrix(seed):
    equation, known = drawn(seed, 8)
    K = sum(np.kron(L, R.T) for L, R in equation.pairs)
    values = np.linalg.svd(K, compute_uv=False) / known.operator.norm
    if known.is_rank_clear:
        rank = len(values) - len(known.tiny)
        assert (values[rank:] < 1e-14).all()
        assert not rank or 0.2 < known.condition * values[rank - 1] < 1.1
        cutoff = 1e-14 * known.operator.norm / (np.linalg.norm(K, 2) or 1.0)
        x = np.linalg.pinv(K, cutoff) @ known.C.astype(complex).ravel()
        unit = length(x) + length(known.C) / known.operator.norm
        assert length(known.least.ravel() - x) <= 1e-13 * known.condition * unit
    else:
        assert values[-1] < 1e-12
