"""The leaves of a model: unknowns, parameters and constants."""

from __future__ import annotations

import operator
from typing import Any

import sympy

from ..errors import MatrixEqWarning, ModelError, warn
from ..ir.subspace import Hankel, Subspace, Toeplitz
from ..text.formats import shape_text
from .declared_subspaces import pattern_of, span_of
from .expression import Expression, as_expression, leaf_parts
from .labels import MIRRORED, checked_labels, labels_of
from .leaf import Leaf, Shape


class Unknown(Expression):
    """A matrix to solve for; with an integer shape a vector, and with shape ``()`` a scalar.

    Parameters
    ----------
    shape : int or tuple of int
        ``(m, n)``, ``n`` or ``()``.
    name : str, optional
        For printing, and for ``sol["X"]``.
    symmetric, hermitian, skew, diagonal : bool
        X = Xᵀ, X = Xᴴ, X = -Xᵀ, and zero off the diagonal. All that are given hold, exactly.
    toeplitz, hankel : bool
        Constant along each diagonal, and along each antidiagonal.
    pattern : dense or sparse mask, optional
        Zero wherever the mask is false. It must be symmetric if the unknown is.
    basis : list or stack of dense or sparse matrices, optional
        The unknown lies in the span of these matrices, which may be linearly dependent.
    psd : bool
        Hermitian and positive semidefinite.
    complex : bool, optional
        By default the unknown is complex exactly when some data is.
    low_rank : bool
        Return the value in thin factors, as a `LowRank`. This lets large sparse equations be solved
        without a dense X. It does not constrain the rank.
    labels : index or list, or a pair (rows, columns) of them, optional
        pandas data that is combined with the unknown is aligned to these labels, and
        `Solution.frame` uses them.

    Raises
    ------
    ModelError
        If the shape is malformed, or cannot have the structure.

    Examples
    --------
    >>> import matrixeq as mq
    >>> X = mq.Unknown((2, 2), "X", skew=True)
    >>> mq.lstsq(X == [[1, 4], [0, 1]])["X"]
    array([[ 0.,  2.],
           [-2.,  0.]])
    """

    def __init__(
        self,
        shape: int | tuple[int, ...],
        name: str | None = None,
        *,
        symmetric: bool = False,
        hermitian: bool = False,
        skew: bool = False,
        diagonal: bool = False,
        toeplitz: bool = False,
        hankel: bool = False,
        pattern: Any = None,
        basis: Any = None,
        psd: bool = False,
        complex: bool | None = None,
        low_rank: bool = False,
        labels: Any = None,
    ) -> None:
        who = f"Unknown {name}" if _checked_name(name) else "An Unknown"
        sizes = _checked_shape(shape, who)
        given = {"symmetric": symmetric, "hermitian": hermitian, "diagonal": diagonal, "psd": psd}
        flags = [flag for flag, is_set in given.items() if is_set]
        if skew and flags:
            raise ModelError(
                f"{who} cannot be both skew and {flags[0]}. Drop one; for a skew-Hermitian "
                "matrix, add the constraint X + X.H == 0 instead."
            )
        flags += ["skew"] if skew else []
        if flags and (len(sizes) != 2 or sizes[0] != sizes[1]):
            raise ModelError(
                f"{who} is {shape_text(sizes)}, but only a square matrix can be {flags[0]}. "
                "Give it the shape (n, n)."
            )
        if low_rank and len(sizes) != 2:
            raise ModelError(f"{who} is {shape_text(sizes)}; low_rank needs a shape (m, n).")
        flags += ["low_rank"] if low_rank else []
        is_complex = None if complex is None else bool(complex)
        frame_labels = labels_of(pattern)
        if labels is None and frame_labels and pattern.shape == sizes:
            labels = frame_labels[0] if MIRRORED & {*flags} or len(sizes) == 1 else frame_labels
        if labels is not None:
            labels = checked_labels(labels, sizes, not MIRRORED.isdisjoint(flags), who)
        subspaces: list[Subspace] = [Toeplitz()] * bool(toeplitz) + [Hankel()] * bool(hankel)
        if subspaces and len(sizes) != 2:
            raise ModelError(
                f"{who} is {shape_text(sizes)}, but only a matrix can be {subspaces[0].name}. "
                "Give it the shape (m, n)."
            )
        owner = name or "an Unknown"
        if pattern is not None:
            mirror = next((flag for flag in flags if flag not in ("diagonal", "low_rank")), "")
            subspaces.append(pattern_of(pattern, sizes, mirror, labels, owner))
        if isinstance(basis, Subspace):
            subspaces.append(basis)
        elif basis is not None:
            subspaces.append(span_of(basis, sizes, labels, owner))
        leaf = Leaf(
            "unknown",
            sizes,
            name,
            flags=frozenset(flags),
            subspaces=tuple(subspaces),
            is_complex=is_complex,
            handle=self,
            labels=labels,
        )
        super().__init__(*leaf_parts(leaf))


class Parameter(Expression):
    """A coefficient whose value is given later, in ``data={parameter: value}`` or by name.

    Parameters
    ----------
    shape : int or tuple of int
        As for an `Unknown`. One with a single entry also takes a number as its value.
    name : str, optional
        For printing, and as a key in ``data=``.

    Raises
    ------
    ModelError
        If the shape is malformed.

    Examples
    --------
    >>> import matrixeq as mq
    >>> b, x = mq.Parameter(2, "b"), mq.Unknown(2)
    >>> problem = mq.Problem(subject_to=2 * x == b)
    >>> problem.solve({b: [2, 4]})[x], problem.solve({"b": [6, 8]})[x]
    (array([1., 2.]), array([3., 4.]))
    """

    def __init__(self, shape: int | tuple[int, ...], name: str | None = None) -> None:
        who = f"Parameter {name}" if _checked_name(name) else "A Parameter"
        leaf = Leaf("parameter", _checked_shape(shape, who), name, handle=self)
        super().__init__(*leaf_parts(leaf))

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "value":
            message = f"Setting {self}.value has no effect. Write problem.solve({{{self}: value}})."
            warn(MatrixEqWarning(message))
        super().__setattr__(name, value)


def constant(value: Any, name: str | None = None) -> Expression:
    """Wrap an array, sparse matrix, LinearOperator, Dask array or sympy Matrix.

    Arrays can stand in a model as they are. Wrap one to name it, to put a LinearOperator on the
    left of ``@``, or to keep a product factored: ``Bc @ Bc.T`` is not multiplied out.
    The value is copied, so later changes to it do not reach the model.

    Parameters
    ----------
    value
        A scalar, a vector or a matrix.
    name : str, optional
        For printing and for messages.

    Returns
    -------
    Expression

    Raises
    ------
    ModelError
        If the value is not numeric, or holds an unknown.

    Examples
    --------
    >>> import numpy as np, matrixeq as mq
    >>> B = mq.constant(np.ones((100_000, 2)), "B")
    >>> B @ B.T
    B @ B.T
    """
    who = f"constant {name}" if _checked_name(name) else "the constant"
    if isinstance(value, Expression) and value._has_unknown():
        raise ModelError(f"{who} is {value}, which holds an unknown. Use it without mq.constant.")
    if name and isinstance(value, sympy.MatrixBase) and not value.free_symbols:
        value = value.tolist()
    return as_expression(value, who, name, has_gaps=True)


def _checked_name(name: Any) -> str | None:
    if name is not None and not (isinstance(name, str) and name):
        raise ModelError(
            f"A name must be text, not {name!r}. Is the shape one tuple, as in (m, n)?"
        )
    return name


def _checked_shape(shape: Any, who: str) -> Shape:
    try:
        sizes = tuple(map(operator.index, shape if isinstance(shape, tuple | list) else (shape,)))
    except TypeError:
        sizes = (-1,)
    if getattr(shape, "ndim", 0) > 1:
        raise ModelError(
            f"{who} takes a shape, not a matrix. Give M.shape; a known matrix stands in a model "
            "as it is, and a Parameter gets its value in data=."
        )
    if len(sizes) > 2 or any(size < 0 for size in sizes):
        raise ModelError(
            f"{who} cannot have the shape {shape!r}. Give (m, n) for a matrix, n for a vector, "
            "or () for a scalar, with integers that are not negative."
        )
    return sizes
