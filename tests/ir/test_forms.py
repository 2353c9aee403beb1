"""The planner recognises the mathematics, not the spelling."""

import numpy as np
import pytest
import scipy.sparse as sp

import matrixeq as mq
from testbed.reference import distance

_rng = np.random.default_rng(4)
A, B, D, PLANTED = _rng.standard_normal((4, 5, 5))
Z = A + 1j * B
EYE = np.eye(5)

SPELLINGS = {
    "Sylvester equation": [
        lambda X: A @ X + X @ B,
        lambda X: X @ (2 * B) + 2 * (A @ X),
        lambda X: X.T @ A.T + B.T @ X.T,
        lambda X: (Z @ X + X @ B).conj().T,
        lambda X: A @ X @ EYE + (3 * EYE) @ X @ B,
        lambda X: A @ X + D @ X + X @ B - X,
        lambda X: sp.csr_array(A) @ X - X @ sp.csc_array(B),
        lambda X: A @ X + X @ B + 0 * (A @ X @ D),
        lambda X: np.full((5, 5), 2.0) * (A @ X) + X @ B,
        lambda X: A @ X + X @ (A.T + 1e-9 * B),
        lambda X: 1e-150 * A @ X + X @ (1e-150 * B),
    ],
    "Lyapunov equation": [
        lambda X: A @ X + X @ A.T,
        lambda X: X @ A.copy() + A.T.copy() @ X,
        lambda X: (A @ X.T).T + A @ X,
        lambda X: Z @ X + X @ Z.conj().T,
        lambda X: 1j * (Z @ X + X @ Z.conj().T),
        lambda X: A @ X + X @ A.T - 4 * X,
        lambda X: 3 * (A @ X) + X @ (3 * A.T),
        lambda X: 1e150 * A @ X + X @ (1e150 * A.T),
    ],
    "Stein equation": [lambda X: A @ X @ B - X, lambda X: 2 * X + A @ (X @ B)],
    "discrete Lyapunov equation": [lambda X: A @ X @ A.T - X, lambda X: 4 * X - A @ X @ A.T],
    "equation AXB = C": [
        lambda X: A @ X @ B,
        lambda X: A @ X @ B + D @ X @ (2 * B),
        lambda X: A @ (D @ X.T @ B),
        lambda X: 2 * X,
    ],
    "two-term equation AXB + CXD = E": [lambda X: A @ X @ B + D @ X @ A],
    "linear matrix equation": [lambda X: A @ X + X @ B + D @ X @ A, lambda X: A * X],
}


@pytest.mark.parametrize(
    ("form", "left_side"), [(form, side) for form, sides in SPELLINGS.items() for side in sides]
)
def test_form_is_recognised_and_solved(form, left_side):
    X = mq.Unknown((5, 5))
    problem = mq.Problem(subject_to=left_side(X) == left_side(PLANTED))
    plan = problem.plan()
    assert plan.form == form
    if form in ("Sylvester equation", "Lyapunov equation"):
        assert plan.method == "schur"
    solution = problem.solve()
    assert solution.method == plan.method
    assert distance(solution[X], PLANTED) < 1e-10


def test_structure_written_as_a_constraint_is_found():
    X = mq.Unknown((5, 5))
    for structure in (X == X.T, X.T - X, mq.symmetric(X)):
        plan = mq.Problem(subject_to=[A @ X + X @ A.T == EYE, structure]).plan()
        assert (plan.form, plan.method) == ("Lyapunov equation", "schur")
        assert "X 5×5 symmetric" in repr(plan)
