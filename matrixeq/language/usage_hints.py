"""Usage hints for spellings from numpy, cvxpy and pandas, and support for some of them."""

from __future__ import annotations

import sys
from functools import wraps
from typing import Any

import numpy as np
import scipy.sparse as sp
import sympy

from ..errors import MatrixEqWarning, warn

SUBMATRIX = (
    "As in numpy, E[rows, columns] pairs its lists. A submatrix is E[np.ix_(rows, columns)]."
)

#: For a numpy function or an attribute of arrays, how the language says it. E is an expression.
_SPELLINGS = {
    "dot": "A @ E",
    **dict.fromkeys(["einsum", "tensordot"], "it with @, * and mq.inner, as in mq.inner(A, E)"),
    **dict.fromkeys(["pinv", "I", "inverse"], "the equation multiplied through by E"),
    **dict.fromkeys(
        ["value", "allclose", "isclose", "array_equal", "toarray"],
        "sol[X], after sol = mq.solve(...)",
    ),
    "solve": "mq.solve(A @ X == B)",
    "lstsq": "mq.lstsq(A @ X == B)",
    "transpose": "E.T",
    "adjoint": "E.H",
    "conjugate": "E.conj()",
    "multiply": "W * E",
    **dict.fromkeys(["loc", "at", "iloc"], "E[i, j] with positions, from labels.get_loc(name)"),
}


def spelling(name: str) -> str | None:
    """What to write for numpy's function or attribute `name`."""
    return _SPELLINGS.get(name)


#: For a name of cvxpy's or numpy's that this package lacks, what takes its place.
_COUNTERPARTS = {
    "Variable": "mq.Unknown(shape)",
    "Minimize": "mq.Problem(objective, constraints)",
    "Maximize": "mq.Problem(maximize=objective, subject_to=constraints)",
    "Constant": "mq.constant(value)",
    "sum": "E.sum()",
    "reshape": "E.reshape(shape)",
    "bmat": "mq.block(rows)",
    "multiply": "W * E",
    "norm1": "mq.sum_abs(E)",
    "normNuc": 'mq.norm(E, "nuc")',
    "sigma_max": "mq.norm(E, 2)",
}


def missing_name_hint(name: str) -> str:
    """A sentence for the error about ``mq.name``."""
    return f" Write {_COUNTERPARTS[name]}." if name in _COUNTERPARTS else ""


def paired_index_hint(*expressions: Any) -> str:
    """A sentence for an error about shapes, if a vector in it comes from E[rows, columns]."""
    leaves = (leaf for E in expressions if len(E.shape) == 1 for leaf in E._leaves.values())
    return f" {SUBMATRIX}" if any(leaf.picks and leaf.picks.is_paired for leaf in leaves) else ""


def warn_of_star(operand: Any) -> None:
    """Warn of `*` with a square matrix of a type for which `*` is elsewhere the matrix product."""
    if isinstance(operand, np.matrix | sp.spmatrix | sympy.MatrixBase | sympy.MatrixExpr):
        if operand.shape[0] == operand.shape[1] != 1:
            message = (
                f"* is entrywise in a model, even beside a {type(operand).__name__}. Use @ for the "
                "matrix product; if entrywise is meant, write mq.constant(W) * E."
            )
            warn(MatrixEqWarning(message))


def warn_of_inner_product(left: Any, right: Any) -> None:
    """On paper b bᵀ is a matrix, but as in numpy, ``b @ b.T`` of a vector is a scalar."""
    message = (
        f"{left} @ {right}.T is a scalar, since .T leaves a vector as it is. For the matrix, write "
        f"np.outer({left}, {right}); for the scalar, leave out the .T."
    )
    warn(MatrixEqWarning(message))


def let_pandas_defer() -> None:
    """Make ``frame @ expression`` and ``frame.dot(expression)`` come to the expression.

    pandas honours ``__pandas_priority__`` in every operator but ``@``, which calls ``dot`` and
    fails on anything that is not an array. For all other operands ``dot`` runs as before.
    """
    pandas = sys.modules.get("pandas")
    if pandas is None and _PANDAS_WATCHER not in sys.meta_path:
        sys.meta_path.insert(0, _PANDAS_WATCHER)
    for kind in filter(None, (getattr(pandas, name, None) for name in ("DataFrame", "Series"))):
        if not hasattr(kind.dot, "defers_to_matrixeq"):
            kind.dot = _deferring(kind.dot)


class _PandasWatcher:
    """An import hook that patches pandas if it is imported after an unknown was made."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> None:
        # pandas imports many more of its modules once it has defined its frames.
        if name.startswith("pandas."):
            let_pandas_defer()


_PANDAS_WATCHER = _PandasWatcher()


def _deferring(dot: Any) -> Any:
    @wraps(dot)
    def deferring(self: Any, other: Any) -> Any:
        is_ours = getattr(type(other), "_is_matrixeq_expression", False)
        return other.__rmatmul__(self) if is_ours else dot(self, other)

    deferring.defers_to_matrixeq = True  # type: ignore[attr-defined]
    return deferring
