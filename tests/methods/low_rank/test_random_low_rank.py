"""A quick slice of the hunts in low_rank unknowns and batches. A benchmark runs all of them."""

from dataclasses import replace

import numpy as np
import pytest

from testbed import random_batches
from testbed.extended import IS_AVAILABLE
from testbed.random_low_rank import WRONG, drawn, trial, verdict
from testbed.two_term import length

pytestmark = pytest.mark.skipif(not IS_AVAILABLE, reason="numpy has no extended precision here")

#: Each of these stands for a kind of fault that a low-rank iteration can easily have.
TELLING = [4, 32, 171, 182, 242, 294, 665, 825, 875, 1062, 1063, 1773]


@pytest.mark.parametrize(
    ("seed", "largest"), [(s, 12) for s in range(36)] + [(s, 150) for s in TELLING]
)
def test_no_wrong_answer_and_no_sound_equation_refused(seed, largest):
    for method, outcome in trial(seed, largest):
        assert outcome not in (*WRONG, "refused"), method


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
