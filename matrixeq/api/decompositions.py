"""Decompositions that are offered for their own sake."""

from __future__ import annotations

from typing import Any

from ..errors import ModelError
from ..language.inputs import checked_array, checked_rcond
from ..linalg.generalized_svd import GSVD, full_gsvd
from ..linalg.tolerances import rounding
from ..text.formats import shape_text


def gsvd(A: Any, B: Any, *, rcond: float | None = None) -> GSVD:
    """The generalized singular value decomposition: A = U C Xᴴ and B = V S Xᴴ, CᵀC + SᵀS = I.

    For A (m×n) and B (p×n) of any shapes and ranks, let r be the rank of the two stacked, each
    scaled to norm 1. U (m×m) and V (p×p) are unitary, and X (n×r) has full column rank. C (m×r)
    has falling cosines on its diagonal. S (p×r) has rising sines on the diagonal that starts in
    column max(r - p, 0). The form is that of Paige and Saunders (1981).

    Parameters
    ----------
    rcond
        The share of the largest singular value at or below which one counts as zero.
    """
    A, B = checked_array(A, "A in gsvd"), checked_array(B, "B in gsvd")
    if A.ndim != 2 or B.ndim != 2 or A.shape[1] != B.shape[1]:
        raise ModelError(
            f"gsvd needs two matrices with the same number of columns, but A is "
            f"{shape_text(A.shape)} and B is {shape_text(B.shape)}. Transpose or reshape them."
        )
    rcond = checked_rcond(rcond)
    return full_gsvd(A, B, rounding(max(*A.shape, *B.shape)) if rcond is None else rcond)
