"""The Lyapunov operator of a closed loop, by squaring and by the Schur form."""

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

from matrixeq.linalg.lyapunov_operator import LyapunovOperator


@pytest.mark.parametrize("radius", [0.5, 1.6])
@pytest.mark.parametrize("is_general", [False, True])
@pytest.mark.parametrize("is_discrete", [False, True])
def test_it_solves_and_proves_only_true_margins(is_discrete, is_general, radius, rng):
    n, unit = 70, 1j if is_general else 1
    A, F, C, W = rng.standard_normal((4, n, n)) + unit * rng.standard_normal((4, n, n))
    E = np.eye(n) + is_general * F / 100
    A, C, W = radius * A / (2 * n) ** 0.5 - (not is_discrete) * E, C + C.conj().T, W + W.conj().T
    operator = LyapunovOperator(A, E if is_general else None, is_discrete)
    Y, Ah, Eh = operator.solve(C), A.conj().T, E.conj().T
    image = Ah @ Y @ A - Eh @ Y @ E if is_discrete else Ah @ Y @ E + Eh @ Y @ A
    assert_allclose(image, C, atol=1e-8)
    assert_allclose(np.vdot(W, Y), np.vdot(operator.solve_adjoint(W), C), rtol=1e-8)
    values = scipy.linalg.eigvals(A, E)
    margin = (1 - abs(values) if is_discrete else -values.real).min()
    assert 0 < operator.proven_margin <= margin if radius < 1 else operator.proven_margin == 0
