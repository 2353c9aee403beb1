"""The norms and other convex functions of the language."""

from __future__ import annotations

import math
import numbers
from typing import Any, NoReturn

import numpy as np
import sympy

from ..errors import ModelError
from ..ir.functions.euclidean_norm import ColumnNorms, EuclideanNorm
from ..ir.functions.function import Function
from ..ir.functions.huber import Huber
from ..ir.functions.lambda_max import LambdaMax
from ..ir.functions.max_abs import MaxAbs
from ..ir.functions.nuclear_norm import NuclearNorm
from ..ir.functions.spectral_norm import SpectralNorm
from ..ir.functions.sum_abs import SumAbs
from ..text.formats import shape_text
from .constraint import Constraint, Printable
from .expression import Expression, as_expression, differ
from .objective import Objective
from .printing import Printer
from .tree import Node

_VECTOR_NORMS = {None: EuclideanNorm(), 2: EuclideanNorm(), 1: SumAbs(), math.inf: MaxAbs()}
_MATRIX_NORMS = {
    None: EuclideanNorm(),
    "fro": EuclideanNorm(),
    "nuc": NuclearNorm(),
    2: SpectralNorm(),
}


def norm(expression: Any, ord: Any = None, axis: int | None = None) -> Any:
    """A norm, as in ``numpy.linalg.norm``, to be minimised or bounded above.

    Parameters
    ----------
    expression
        A scalar, vector or matrix E.
    ord
        By default the Frobenius norm. For a matrix, ``"nuc"`` is the sum of the singular values
        and ``2`` the largest. For a vector, ``1``, ``2`` or ``np.inf``.
    axis
        For the Euclidean norm of each column (0) or row (1) of a matrix. Take their ``.sum()``.

    Returns
    -------
    Objective
        It can be weighted, added to others, and put on the small side of ``<=``. In a homogeneous
        fit, ``norm(X) == c`` fixes the scale of the answer.

    Raises
    ------
    ModelError
        For any other `ord`.

    Examples
    --------
    >>> import numpy as np, matrixeq as mq
    >>> X = mq.Unknown((2, 2))
    >>> sol = mq.Problem(mq.sum_squares(X - np.diag([3, 1])) + 4 * mq.norm(X, "nuc")).solve()
    >>> abs(sol[X].round(6))
    array([[1., 0.],
           [0., 0.]])
    """
    E = as_expression(expression, "the argument of norm")
    if axis is not None and axis not in range(-len(E.shape), len(E.shape)):
        raise ModelError(f"{E} is {shape_text(E.shape)}, and has no axis {axis}. Leave axis= out.")
    if axis is not None and len(E.shape) == 2:
        if ord not in (None, 2):
            raise ModelError(f"Along axis 0 or 1 of {E}, only the Euclidean norm can be taken.")
        return LineNorms(E.T if axis % 2 else E)
    norms: dict[Any, Any] = _MATRIX_NORMS if len(E.shape) == 2 else _VECTOR_NORMS
    if isinstance(ord, str | numbers.Real | None) and ord in norms:
        return applied(norms[ord], E)
    choices = "1, 2 or np.inf"
    if len(E.shape) == 2:
        choices = "'fro', 'nuc' or 2. For its entries there are mq.sum_abs(E) and mq.max_abs(E)"
    raise ModelError(
        f"norm has no ord={ord!r} for {E}, which is {shape_text(E.shape)}. Use {choices}."
    )


def sum_abs(expression: Any) -> Objective:
    """Σ |Eᵢⱼ|, the entrywise 1-norm. As a loss it resists outliers; as a penalty it gives sparsity.

    Parameters
    ----------
    expression
        A scalar, vector or matrix.

    Returns
    -------
    Objective
        It can be weighted, added to others, and put on the small side of ``<=``.

    Raises
    ------
    ModelError
        If the argument is neither an affine expression nor numeric data.

    Examples
    --------
    >>> import numpy as np, matrixeq as mq
    >>> median = mq.Unknown(())
    >>> round(float(mq.Problem(mq.sum_abs(median - np.array([1, 2, 1000]))).solve()[median]), 6)
    2.0
    """
    return applied(SumAbs(), as_expression(expression, "the argument of sum_abs"))


def max_abs(expression: Any) -> Objective:
    """max |Eᵢⱼ|, the entrywise ∞-norm.

    Parameters
    ----------
    expression
        A scalar, vector or matrix.

    Returns
    -------
    Objective
        It can be weighted, added to others, and put on the small side of ``<=``.

    Raises
    ------
    ModelError
        If the argument is neither an affine expression nor numeric data.

    Examples
    --------
    >>> import numpy as np, matrixeq as mq
    >>> middle = mq.Unknown(())
    >>> round(float(mq.Problem(mq.max_abs(middle - np.array([1, 2, 9]))).solve()[middle]), 6)
    5.0
    """
    return applied(MaxAbs(), as_expression(expression, "the argument of max_abs"))


def huber(expression: Any, M: float = 1) -> Objective:
    """The Huber loss: the sum over the entries x of x² where |x| ≤ M, and 2 M |x| - M² elsewhere.

    Parameters
    ----------
    expression
        A scalar, vector or matrix of residuals.
    M
        A positive number: the size beyond which a residual counts as an outlier.

    Returns
    -------
    Objective
        It can be weighted, added to others, and put on the small side of ``<=``.

    Raises
    ------
    ModelError
        If M is not positive and finite.

    Examples
    --------
    >>> import numpy as np, matrixeq as mq
    >>> level = mq.Unknown(())
    >>> sol = mq.Problem(mq.huber(level - np.array([1.0, 2, 1000]), M=2)).solve()
    >>> round(float(sol[level]), 4)
    2.5
    """
    if not (isinstance(M, numbers.Real) and 0 < float(M) < math.inf):
        raise ModelError(f"M of huber must be a positive, finite number, not {M!r}.")
    return applied(Huber(float(M)), as_expression(expression, "the argument of huber"))


def lambda_max(expression: Any) -> Objective:
    """The largest eigenvalue of a matrix that is Hermitian for every value of the unknowns.

    Parameters
    ----------
    expression
        A square matrix.

    Returns
    -------
    Objective
        It can be weighted, added to others, and put on the small side of ``<=``.

    Raises
    ------
    ModelError
        If the matrix is not square.

    Examples
    --------
    >>> import numpy as np, matrixeq as mq
    >>> t = mq.Unknown(())
    >>> M = np.diag([0, 4]) + t * np.diag([1, -1])
    >>> round(mq.Problem(mq.lambda_max(M)).solve().objective, 6)
    2.0
    """
    E = as_expression(expression, "the argument of lambda_max")
    if len(E.shape) != 2 or differ(E.shape[:1], E.shape[1:]):
        raise ModelError(f"lambda_max needs a square matrix, but {E} is {shape_text(E.shape)}.")
    return applied(LambdaMax(), E)


def moduli(E: Expression) -> Moduli | Objective:
    """``abs(E)``."""
    return Moduli(E) if E.shape else sum_abs(E)


def applied(function: Function, E: Expression) -> Objective:
    """function(E)."""
    return Objective((), None, ((Expression(sympy.S.One, (), {}), function, E),))


class Moduli(Printable):
    """``abs(E)`` of a vector or matrix, which can be summed, maximised over or bounded."""

    __array_ufunc__ = None

    def __init__(self, E: Expression) -> None:
        self._argument, self._leaves = E, E._leaves

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        if function not in (np.sum, np.max, np.amax):
            self._refuse()
        return (self.sum if function is np.sum else self.max)(*args[1:], **kwargs)

    def sum(self, axis: None = None, out: None = None) -> Objective:
        """`sum_abs`."""
        return sum_abs(self._argument) if axis is None else self._refuse()

    def max(self, axis: None = None, out: None = None) -> Objective:
        """`max_abs`."""
        return max_abs(self._argument) if axis is None else self._refuse()

    def __le__(self, other: Any) -> Constraint:
        limit = as_expression(other, f"the bound on {self}")
        return self._refuse() if limit.shape else self.max() <= limit

    def _advice(self) -> str:
        return (
            f"{self} is not linear. Write {self}.sum(), {self}.max() or {self} <= c for a "
            "scalar c, and put weights inside: abs(W * E)."
        )

    def _refuse(self, other: Any = None) -> NoReturn:
        raise ModelError(self._advice())

    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __truediv__ = _refuse
    __matmul__ = __rmatmul__ = __pow__ = __ge__ = __lt__ = __gt__ = __eq__ = _refuse
    __hash__ = object.__hash__

    def _roots(self) -> list[Node]:
        return [self._argument._node]

    def _written(self, printer: Printer) -> str:
        return printer.call("abs", [printer(self._argument._node)])


class LineNorms(Moduli):
    """``norm(E, axis=0)``, which can be summed."""

    def sum(self, axis: None = None, out: None = None) -> Objective:
        """The sum of the columns' norms: a loss robust to whole columns, or a group penalty."""
        return applied(ColumnNorms(), self._argument)

    def max(self, axis: None = None, out: None = None) -> Objective:
        self._refuse()

    def _advice(self) -> str:
        return f"Write {self}.sum(), or bound the norm of each column by itself."

    def _written(self, printer: Printer) -> str:
        return printer.call("norm", [printer(self._argument._node), "axis=0"])
