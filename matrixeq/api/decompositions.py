"""The public matrix decompositions."""

from __future__ import annotations

from typing import Any

from ..errors import ModelError
from ..language.inputs import checked_array, checked_rcond
from ..linalg.generalized_svd import GSVD, full_gsvd
from ..linalg.tolerances import rounding
from ..text.formats import shape_text


def gsvd(A: Any, B: Any, *, rcond: float | None = None) -> GSVD:
    """The generalized singular value decomposition: A = U C Xᴴ and B = V S Xᴴ, CᵀC + SᵀS = I.

    Let r be the rank of A and B stacked, each scaled to norm 1. The form is that of Paige and
    Saunders (1981).

    Parameters
    ----------
    A, B : array_like
        An m×n and a p×n matrix, of any ranks.
    rcond : float, optional
        Singular values up to `rcond` times the largest count as zero. By default, rounding level.

    Returns
    -------
    U : ndarray
        m×m, unitary.
    V : ndarray
        p×p, unitary.
    X : ndarray
        n×r, of full column rank.
    C : ndarray
        m×r, with non-increasing cosines on its diagonal.
    S : ndarray
        p×r, with non-decreasing sines on the diagonal that starts in column max(r - p, 0).

    Raises
    ------
    ModelError
        If the numbers of columns differ, or an entry is not finite.

    Examples
    --------
    >>> import numpy as np, matrixeq as mq
    >>> A, B = np.vander([1.0, 2, 3, 4], 3), np.diff(np.eye(3), axis=0)
    >>> U, V, X, C, S = mq.gsvd(A, B)
    >>> np.allclose(U @ C @ X.T, A), np.allclose(V @ S @ X.T, B)
    (True, True)
    """
    A, B = checked_array(A, "A in gsvd"), checked_array(B, "B in gsvd")
    if A.ndim != 2 or B.ndim != 2 or A.shape[1] != B.shape[1]:
        raise ModelError(
            f"gsvd needs two matrices with the same number of columns, but A is "
            f"{shape_text(A.shape)} and B is {shape_text(B.shape)}. Transpose or reshape them."
        )
    rcond = checked_rcond(rcond)
    return full_gsvd(A, B, rounding(max(*A.shape, *B.shape)) if rcond is None else rcond)
