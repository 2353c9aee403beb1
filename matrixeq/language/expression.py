"""Expressions: numpy's operators over a sympy tree.

An Expression holds a sympy expression rather than being one, because numpy and scipy.sparse take
a sympy matrix apart entry by entry. Arrays stay in `Leaf` records beside the tree.
"""

from __future__ import annotations

import inspect
import itertools
import numbers
from collections.abc import Callable, Mapping, Sequence
from operator import getitem
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
import sympy
from sympy.matrices.expressions.matexpr import MatrixElement

from ..errors import ModelError
from ..text.formats import shape_text
from .constraint import Constraint, Printable
from .inputs import checked, checked_with_gaps, not_finite
from .labels import labels_of
from .leaf import Leaf, Leaves, Origin, Shape, matrix_shape
from .operand_names import origin_of
from .printing import Printer
from .tree import Node, fresh_symbol, is_matrix, make
from .usage_hints import (
    let_pandas_defer,
    paired_index_hint,
    spelling,
    warn_of_inner_product,
    warn_of_star,
)

if TYPE_CHECKING:
    from typing import Self

_serial = itertools.count(1)

#: What indexing and numpy's functions do with expressions. `numpy_functions` fills it in, since
#: the implementations build on this module.
FUNCTIONS: dict[Any, Callable[..., Any]] = {}

EXPECTED_NONLINEAR = (
    "The only nonlinear model is one Riccati equation in a Hermitian X: "
    "A.T @ X + X @ A - X @ G @ X + Q == 0, or "
    "A.T @ X @ A - X - A.T @ X @ B @ mq.inv(R + B.T @ X @ B) @ B.T @ X @ A + Q == 0, "
    "with a cross term and a descriptor matrix if need be."
)


class Expression(Printable):
    """A scalar, vector or matrix that is affine in the unknowns, or part of a Riccati equation.

    ``@ + - * /``, ``.T``, ``.H``, ``.conj()`` and indexing mean what they do in numpy, except
    that only scalars broadcast. ``==``, ``>=``, ``<=``, ``>>`` and ``<<`` make constraints.

    Examples
    --------
    >>> import numpy as np, matrixeq as mq
    >>> A, X = mq.constant(np.ones((3, 2)), "A"), mq.Unknown((2, 4), "X")
    >>> A @ X, (A @ X).T[0].shape, X.reshape(4, 2).sum(axis=0).shape
    (A @ X, (3,), (2,))
    """

    # These make numpy, sympy and pandas hand a mixed operation over to the methods below.
    __array_ufunc__ = None
    _op_priority = 100.0
    __pandas_priority__ = 5000
    _is_matrixeq_expression = True
    __iter__ = None

    def __new__(cls, *_: Any, **__: Any) -> Self:
        return object.__new__(_Formula if cls is Expression else cls)  # type: ignore[return-value]

    def __init__(self, node: Node, shape: Shape, leaves: Leaves) -> None:
        #: A sympy scalar if the shape is (), and otherwise a matrix; a vector is a column.
        self._node = node
        self._shape = shape
        self._leaves = leaves

    @property
    def shape(self) -> Shape:
        """As in numpy: (), (n,) or (m, n)."""
        return self._shape

    def to_sympy(self) -> Node:
        """The sympy expression, in which a vector is a column and each array is a symbol.

        Returns
        -------
        sympy.Expr

        Examples
        --------
        >>> import matrixeq as mq
        >>> mq.Unknown(3, "x").to_sympy().shape
        (3, 1)
        """
        return self._node

    @property
    def T(self) -> Expression:
        """The transpose. As in numpy, it leaves a vector as it is."""
        if len(self.shape) < 2:
            return _TransposedVector(self._node, self.shape, self._leaves) if self.shape else self
        return Expression(make(sympy.Transpose, self._node), self.shape[::-1], self._leaves)

    @property
    def H(self) -> Expression:
        """The conjugate transpose."""
        if len(self.shape) < 2:
            return self.conj().T
        return Expression(make(sympy.Adjoint, self._node), self.shape[::-1], self._leaves)

    def conj(self) -> Expression:
        """The complex conjugate of each entry.

        Returns
        -------
        Expression

        Examples
        --------
        >>> import matrixeq as mq
        >>> mq.Unknown((2, 2), "X", complex=True).conj()
        X.conj()
        """
        if self.shape:
            node = make(sympy.Transpose, make(sympy.Adjoint, self._node))
        else:
            node = make(sympy.conjugate, self._node)
        return Expression(node, self.shape, self._leaves)

    @property
    def real(self) -> Expression:
        """The real part."""
        return FUNCTIONS[np.real](self)

    @property
    def imag(self) -> Expression:
        """The imaginary part. Using it makes unknowns complex, unless they have complex=False."""
        return FUNCTIONS[np.imag](self)

    def reshape(self, *shape: Any, order: str = "C") -> Expression:
        """The same entries in another shape, as in ``numpy.reshape``.

        Parameters
        ----------
        *shape : int or tuple of int
            At most two sizes. One may be -1, and is then inferred.
        order : {"C", "F"}
            Read the entries by rows (``"C"``) or by columns (``"F"``).

        Returns
        -------
        Expression

        Raises
        ------
        ModelError
            If the shape has another number of entries, or more than two axes.

        Examples
        --------
        >>> import matrixeq as mq
        >>> mq.Unknown((2, 6)).reshape(3, -1).shape
        (3, 4)
        """
        if shape[1:] and isinstance(shape[-1], str):
            shape, order = shape[:-1], shape[-1]
        return FUNCTIONS[np.reshape](self, shape[0] if len(shape) == 1 else shape, order)

    def ravel(self, order: str = "C") -> Expression:
        """The entries as a vector, as in ``numpy.ravel``. ``flatten`` is the same.

        Parameters
        ----------
        order : {"C", "F"}
            Read the entries by rows (``"C"``) or by columns (``"F"``).

        Returns
        -------
        Expression

        Raises
        ------
        ModelError
            For any other `order`.

        Examples
        --------
        >>> import matrixeq as mq
        >>> mq.Unknown((2, 3)).ravel().shape
        (6,)
        """
        return FUNCTIONS[np.ravel](self, order)

    flatten = ravel

    def sum(self, axis: int | None = None, *, keepdims: bool = False) -> Expression:
        """The sum of all entries, or along one axis, as in ``numpy.sum``.

        Parameters
        ----------
        axis : int, optional
            0 for the sum of each column, and 1 for that of each row. By default, all entries.
        keepdims : bool
            Keep each summed axis, with size 1.

        Returns
        -------
        Expression

        Raises
        ------
        ModelError
            If the expression has no such axis.

        Examples
        --------
        >>> import matrixeq as mq
        >>> X = mq.Unknown((2, 3))
        >>> X.sum().shape, X.sum(axis=0).shape, X.sum(axis=1, keepdims=True).shape
        ((), (3,), (2, 1))
        """
        return FUNCTIONS[np.sum](self, axis, keepdims=keepdims)

    def diagonal(self, offset: int = 0) -> Expression:
        """A diagonal of a matrix, as a vector: the entries E[i, i + offset].

        Parameters
        ----------
        offset : int
            How far the diagonal lies above the main one. If negative, it lies below.

        Returns
        -------
        Expression

        Raises
        ------
        ModelError
            If the expression is not a matrix.

        Examples
        --------
        >>> import matrixeq as mq
        >>> mq.Unknown((3, 3)).diagonal(1).shape
        (2,)
        """
        if len(self.shape) != 2:
            raise ModelError(f"{self} is not a matrix, so it has no diagonal. See mq.diag.")
        return FUNCTIONS[np.diag](self, offset)

    def trace(self, offset: int = 0) -> Expression:
        """Σ E[i, i + offset]. As in ``numpy.trace``, the matrix need not be square.

        Parameters
        ----------
        offset : int
            How far the diagonal lies above the main one. If negative, it lies below.

        Returns
        -------
        Expression
            A scalar.

        Raises
        ------
        ModelError
            If the expression is not a matrix.

        Examples
        --------
        >>> import matrixeq as mq
        >>> mq.Unknown((2, 2), "X").trace()
        trace(X)
        """
        return FUNCTIONS[np.trace](self, offset)

    def __getitem__(self, key: Any) -> Expression:
        return FUNCTIONS[getitem](self, key)

    def __abs__(self) -> Any:
        return FUNCTIONS[abs](self)

    def __pos__(self) -> Self:
        return self

    def __neg__(self) -> Expression:
        return _times(Expression(sympy.S.NegativeOne, (), {}), self)

    def __add__(self, other: Any) -> Expression:
        return NotImplemented if _is_objective(other) else _plus(*self._as_left_of(other, "+"), "+")

    def __radd__(self, other: Any) -> Expression:
        if type(other) is int and other == 0:  # The start of a built-in sum().
            return self
        return _plus(*self._as_right_of(other, "+"), "+")

    def __sub__(self, other: Any) -> Expression:
        return NotImplemented if _is_objective(other) else _plus(*self._as_left_of(other, "-"), "-")

    def __rsub__(self, other: Any) -> Expression:
        return _plus(*self._as_right_of(other, "-"), "-")

    def __mul__(self, other: Any) -> Expression:
        if _is_objective(other):
            return NotImplemented
        return self._with_star_warning(other, _times(*self._as_left_of(other, "*")))

    def __rmul__(self, other: Any) -> Expression:
        return self._with_star_warning(other, _times(*self._as_right_of(other, "*")))

    def __truediv__(self, other: Any) -> Expression:
        return _divided(*self._as_left_of(other, "/"))

    def __rtruediv__(self, other: Any) -> Expression:
        return _divided(*self._as_right_of(other, "/"))

    def __matmul__(self, other: Any) -> Expression:
        if len(self.shape) == 1 and type(other) is _TransposedVector is not type(self):
            warn_of_inner_product(self, other)
        return _matrix_product(*self._as_left_of(other, "@"))

    def __rmatmul__(self, other: Any) -> Expression:
        return _matrix_product(*self._as_right_of(other, "@"))

    def __pow__(self, exponent: Any) -> NoReturn:
        raise ModelError(
            f"({self}) ** {exponent} is not supported. For a power of data or a parameter, "
            "multiply with @ or *, as in k * k. For a squared norm write mq.sum_squares(E)."
        )

    def __eq__(self, other: Any) -> Constraint:  # type: ignore[override]
        if other is None or isinstance(other, str):
            return NotImplemented
        return _related(*self._as_left_of(other, "=="), "==")

    def __ge__(self, other: Any) -> Constraint:
        return (
            NotImplemented
            if _is_objective(other)
            else _related(*self._as_left_of(other, ">="), ">=")
        )

    def __le__(self, other: Any) -> Constraint:
        return (
            NotImplemented
            if _is_objective(other)
            else _related(*self._as_left_of(other, "<="), "<=")
        )

    def __rshift__(self, other: Any) -> Constraint:
        return _ordered(*self._as_left_of(other, ">>"), ">>")

    def __rrshift__(self, other: Any) -> Constraint:
        return _ordered(*self._as_right_of(other, ">>"), ">>")

    def __lshift__(self, other: Any) -> Constraint:
        return _ordered(*self._as_left_of(other, "<<"), "<<")

    def __rlshift__(self, other: Any) -> Constraint:
        return _ordered(*self._as_right_of(other, "<<"), "<<")

    def _refuse_comparison(self, other: Any) -> Any:
        if other is None or isinstance(other, str):
            return NotImplemented
        raise ModelError(
            f"{self} is compared with <, > or !=, which no solver can enforce. Use <=, >= or ==, "
            "with a margin if you need one; for a positive definite X, write mq.definite(X)."
        )

    __lt__ = __gt__ = __ne__ = _refuse_comparison
    __hash__ = object.__hash__

    def __bool__(self) -> NoReturn:
        raise ModelError(f"{self} has no value yet, so it is neither true nor false. Use sol[X].")

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        if function in FUNCTIONS:
            return _dispatched(function, args, kwargs)
        inverts_expression = function is np.linalg.solve and args and args[0] is self
        if advice := "mq.inv(A) @ B" if inverts_expression else spelling(function.__name__):
            raise ModelError(
                f"numpy's {function.__name__} takes arrays, and {self} has no value yet. "
                f"Write {advice}."
            )
        if not hasattr(function, "_implementation"):
            return NotImplemented
        return function._implementation(*args, **kwargs)  # scipy.sparse asks for shapes and types.

    if not TYPE_CHECKING:  # A type checker would then accept any attribute.

        def __getattr__(self, name: str) -> NoReturn:
            advice = spelling(name)
            hint = f" Write {advice}." if advice else ""
            raise AttributeError(f"An expression has no attribute {name!r}.{hint}")

    def _with_star_warning(self, other: Any, product: Expression) -> Expression:
        if self.shape:
            warn_of_star(other)
        return product

    def _as_left_of(self, other: Any, operator: str) -> tuple[Expression, Expression]:
        return self, _operand(other, "right", operator)

    def _as_right_of(self, other: Any, operator: str) -> tuple[Expression, Expression]:
        return _operand(other, "left", operator), self

    def _roots(self) -> list[Node]:
        return [self._node]

    def _written(self, printer: Printer) -> str:
        return printer(self._node)

    def _as_matrix(self) -> Node:
        return self._node if self.shape else make(sympy.MatMul, self._node, sympy.Identity(1))

    def _has_unknown(self) -> bool:
        return any(leaf.role == "unknown" for leaf in self._leaves.values())


class _Formula(Expression):
    """The class of every Expression that is not an Unknown or a Parameter.

    Python swaps the sides of a comparison if the right side's type is a subclass of the left
    side's. Without this class, ``A @ X == Q`` for a Parameter Q would become ``Q == A @ X``.
    """


class _TransposedVector(Expression):
    """v.T, which is v. On the right of another vector, an outer product was probably meant."""


def _dispatched(function: Any, args: Sequence[Any], kwargs: Mapping[str, Any]) -> Any:
    """The result of one of `FUNCTIONS`."""
    signature = inspect.signature(FUNCTIONS[function])
    try:
        signature.bind(*args, **kwargs)
    except TypeError:
        raise ModelError(
            f"With an expression, numpy's {function.__name__} takes only "
            f"{', '.join(signature.parameters)}. Leave the other arguments out."
        ) from None
    return FUNCTIONS[function](*args, **kwargs)


def _is_objective(other: Any) -> bool:
    """Whether the operand is an objective, which knows how to combine with an expression."""
    return isinstance(other, Printable) and not isinstance(other, Expression | Constraint)


def _operand(value: Any, side: str, operator: str) -> Expression:
    """An operand as an Expression. In a sum it may hold NaN, which may yet get a zero weight."""
    return as_expression(value, f"the {side} operand of {operator}", has_gaps=operator in "+-")


def leaf_parts(leaf: Leaf) -> tuple[Node, Shape, Leaves]:
    """The arguments of `Expression` for this leaf, with a new symbol."""
    let_pandas_defer()
    stem = {"unknown": "X", "parameter": "P", "constant": "M"}[leaf.role]
    symbol = fresh_symbol(leaf.name or f"{stem}{next(_serial)}", *matrix_shape(leaf.shape))
    return symbol if leaf.shape else entry(symbol, 0, 0), leaf.shape, {symbol: leaf}


def entry(matrix: Node, row: int, column: int) -> Node:
    """One entry of a matrix node, as a scalar node."""
    return make(MatrixElement, matrix, sympy.Integer(row), sympy.Integer(column))


def as_expression(
    value: Any, operand: str, name: str | None = None, has_gaps: bool = False
) -> Expression:
    """Whatever may stand in a model, as an Expression. `operand` is what errors call it."""
    if isinstance(value, Expression):
        return value
    if isinstance(value, Constraint):
        raise ModelError(
            f"{operand} is the constraint {value}, where an expression is needed. "
            "Put each constraint in parentheses, and pass them one by one."
        )
    if isinstance(value, Printable):
        raise ModelError(
            f"{operand} is {value}, which is not linear, and can only be minimised or bounded. "
            "Move it to Problem(minimize=...), with a weight."
        )
    if isinstance(value, sympy.MatrixBase):
        value = value.as_immutable()
        _require_finite_entries(value, operand)
    if isinstance(value, sympy.Expr):
        shape = tuple(int(n) if n.is_Integer else n for n in map(sympy.S, _sympy_shape(value)))
        return Expression(value, shape, {})
    if holds_symbols(value):
        return _symbolic_list(value, operand)
    data, gaps = checked_with_gaps(value, operand) if has_gaps else (checked(value, operand), None)
    if not data.shape and name is None:
        return Expression(_literal(value, data.item()), (), {})
    origin, labels = Origin() if name else origin_of(value), labels_of(value)
    exact = None
    if isinstance(value, list | tuple) or getattr(value, "dtype", None) == np.dtype(object):
        # Fractions are kept for the exact method, which takes no larger matrix than this.
        is_small = data.size <= 1000 and isinstance(value, list | tuple | np.ndarray)
        exact = np.array(value, dtype=object).tolist() if is_small else None
    leaf = Leaf(
        "constant", data.shape, name, data, origin=origin, exact=exact, labels=labels, gaps=gaps
    )
    return Expression(*leaf_parts(leaf))


def _require_finite_entries(matrix: Node, operand: str) -> None:
    for position, entry in matrix.todok().items():
        if entry in (sympy.nan, sympy.oo, -sympy.oo, sympy.zoo):
            raise not_finite(operand, "NaN" if entry is sympy.nan else entry, position)


def holds_symbols(items: Any) -> bool:
    """Whether anything in these nested lists is an expression, ours or sympy's."""
    if isinstance(items, np.ndarray) and items.dtype == object and items.ndim:
        items = items.ravel().tolist()
    if isinstance(items, list | tuple):
        return any(holds_symbols(item) for item in items if not isinstance(item, float | int))
    return isinstance(items, Expression) or (isinstance(items, sympy.Expr) and not items.is_number)


def _symbolic_list(items: Any, operand: str) -> Expression:
    if holds_expressions(items):
        rows = [as_expression(item, f"entry {k} of {operand}") for k, item in enumerate(items)]
        if any(len(E.shape) > 1 or differ(E.shape, rows[0].shape) for E in rows):
            raise ModelError(
                f"{operand} is a list of expressions, but not of scalars or of vectors of one "
                "length. Join matrices with mq.block; for A.dot(E), write A @ E."
            )
        return FUNCTIONS[np.vstack if rows[0].shape else np.hstack](rows)
    try:
        # sympy would evaluate any text in the list.
        entries = np.vectorize(lambda x: sympy.sympify(x, strict=True), otypes=[object])(items)
        matrix = sympy.ImmutableMatrix(entries)
    except (TypeError, ValueError, NotImplementedError):
        raise ModelError(
            f"{operand} is not a rectangular list of numbers and sympy scalars. Give rows of "
            "equal length, and use mq.block to join expressions."
        ) from None
    return Expression(matrix, entries.shape, {})


def holds_expressions(items: Any) -> bool:
    """Whether anything in these nested lists is an Expression."""
    if isinstance(items, list | tuple) or (isinstance(items, np.ndarray) and items.dtype == object):
        return any(map(holds_expressions, getattr(items, "flat", items)))
    return isinstance(items, Expression)


def _sympy_shape(node: Node) -> Shape:
    return node.shape if is_matrix(node) else ()


def _literal(value: Any, number: complex) -> Node:
    if isinstance(value, numbers.Rational):
        return sympy.Rational(int(value.numerator), int(value.denominator))
    if isinstance(number, complex):
        return sympy.Float(number.real) + sympy.Float(number.imag) * sympy.I
    return sympy.Float(number)


def differ(first: Shape, second: Shape) -> bool:
    """Whether two shapes cannot be the same. Symbolic sizes are judged once there is data."""
    if len(first) != len(second):
        return True
    pairs = zip(first, second, strict=True)
    return any(isinstance(m, int) and isinstance(n, int) and m != n for m, n in pairs)


def _joined(node: Node, shape: Shape, left: Expression, right: Expression) -> Expression:
    return Expression(node, shape, {**left._leaves, **right._leaves})


def _refusal(left: Expression, operator: str, right: Expression, why: str) -> ModelError:
    """An error about `left operator right`; `why` may mention {left} and {right}."""
    printer = Printer([left._node, right._node], {**left._leaves, **right._leaves})
    texts = [printer(side._node, as_factor=operator in "@*/") for side in (left, right)]
    sides = [
        f"{text} is {shape_text(side.shape)}"
        for text, side in zip(texts, (left, right), strict=True)
    ]
    reason = why.format(left=sides[0], right=sides[1])
    reason += paired_index_hint(left, right) if "{left}" in why else ""
    return ModelError(f"Cannot form {texts[0]} {operator} {texts[1]}: {reason}")


def _broadcast(left: Expression, right: Expression, operator: str) -> tuple[Expression, Expression]:
    if left.shape and right.shape and differ(left.shape, right.shape):
        remedy = "Only scalars broadcast: reshape or transpose one side."
        if operator == "*" and not differ(left.shape[-1:], right.shape[:1]):
            remedy = "The operator * is entrywise; use @ for the matrix product."
        raise _refusal(left, operator, right, "{left} and {right}. " + remedy)
    return _filled(left, right.shape), _filled(right, left.shape)


def _filled(scalar: Expression, shape: Shape) -> Expression:
    if scalar.shape or not shape:
        return scalar
    if scalar._node.is_Number and scalar._node.is_zero:
        return Expression(sympy.ZeroMatrix(*matrix_shape(shape)), shape, {})
    node = make(sympy.MatMul, scalar._node, sympy.OneMatrix(*matrix_shape(shape)))
    return Expression(node, shape, scalar._leaves)


def _plus(left: Expression, right: Expression, operator: str) -> Expression:
    left, right = _broadcast(left, right, operator)
    right = -right if operator == "-" else right
    node = make(sympy.MatAdd if left.shape else sympy.Add, left._node, right._node)
    return _joined(node, left.shape, left, right)


def _require_linear(left: Expression, operator: str, right: Expression) -> None:
    if right._has_unknown() and (operator == "/" or left._has_unknown()):
        leaves = {**left._leaves, **right._leaves}.values()
        first, *others = (leaf.shape for leaf in leaves if leaf.role == "unknown")
        if operator == "@" and not others and len(first) == len(left.shape) == len(right.shape):
            if len(first) == 2 and not differ(first[:1], first[1:]):
                return  # It may be a term of a Riccati equation.
        why = "it is not linear in the unknowns. Fix one factor, or give the product an unknown."
        why += " A squared norm is mq.sum_squares(E)." * (left._node is right._node)
        raise _refusal(left, operator, right, f"{why} {EXPECTED_NONLINEAR}")


def _times(left: Expression, right: Expression) -> Expression:
    if left._leaves and right._leaves:
        _require_linear(left, "*", right)
    if left.shape and right.shape:
        _broadcast(left, right, "*")
        return _joined(
            make(sympy.HadamardProduct, left._node, right._node), left.shape, left, right
        )
    scalar, other = (right, left) if left.shape else (left, right)
    node = make(sympy.MatMul if other.shape else sympy.Mul, scalar._node, other._node)
    return _joined(node, other.shape, left, right)


def _divided(left: Expression, right: Expression) -> Expression:
    _require_linear(left, "/", right)
    _broadcast(left, right, "/")
    if right._node.is_Number and right._node.is_zero:
        raise _refusal(left, "/", right, "it divides by zero.")
    if right._node.is_Number:
        inverse = 1 / right._node
    else:
        inverse = make(sympy.HadamardPower if right.shape else sympy.Pow, right._node, sympy.S(-1))
    return _times(left, Expression(inverse, right.shape, right._leaves))


def _matrix_product(left: Expression, right: Expression) -> Expression:
    if not (left.shape and right.shape):
        why = (
            "{left} and {right}. Multiply by a scalar with *. If it comes from b @ b.T with a "
            "vector b, make b a column: b[:, None]."
        )
        raise _refusal(left, "@", right, why)
    if differ(left.shape[-1:], right.shape[:1]):
        why = "{left} and {right}, so the inner sizes differ. Transpose or reorder the factors."
        raise _refusal(left, "@", right, why)
    _require_linear(left, "@", right)
    shape = left.shape[:-1] + right.shape[1:]
    if len(left.shape) == 2:
        node = make(sympy.MatMul, left._node, right._node)
    elif shape:  # x @ A is the column Aᵀ x.
        node = make(sympy.MatMul, make(sympy.Transpose, right._node), left._node)
    else:
        node = entry(make(sympy.MatMul, make(sympy.Transpose, left._node), right._node), 0, 0)
    return _joined(node, shape, left, right)


def _related(left: Expression, right: Expression, relation: str) -> Constraint:
    left, right = _broadcast(left, right, relation)
    return Constraint(
        left._node,
        relation,
        right._node,
        {**left._leaves, **right._leaves},
        max(len(left.shape), len(right.shape)),
    )


def _ordered(left: Expression, right: Expression, relation: str) -> Constraint:
    for side in (left, right):
        if not side.shape and not (side._node.is_Number and side._node.is_zero):
            why = (
                "the only scalar allowed in a matrix inequality is 0. Write c * np.eye(n) for a "
                "bound on the eigenvalues, or use >= for a bound on scalars or entries."
            )
            raise _refusal(left, relation, right, why)
        if side.shape and (len(side.shape) != 2 or differ(side.shape[:1], side.shape[1:])):
            why = "{left} and {right}, but only square matrices are semidefinite. Entrywise is >=."
            raise _refusal(left, relation, right, why)
    return _related(left, right, relation)
