"""Data as people hold it, checked and copied into double precision."""

from __future__ import annotations

import math
import numbers
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import scipy.sparse as sp
import sympy
from scipy.sparse.linalg import LinearOperator

from ..errors import MethodError, ModelError
from ..ir.coefficient import Coefficient, LazySum
from ..linalg.dense import Array, joint_norm, norm, probe
from ..linalg.low_rank import LowRank
from ..text.formats import shape_text
from .dask_arrays import Deferred
from .labels import Labels, entry_text, labels_of

#: A LowRank given as data is multiplied out up to this many entries (8 MB), and otherwise stays in
#: its factors.
_MOST_MULTIPLIED_OUT = 1e6

#: The relative mismatch allowed between ⟨y, A x⟩ and ⟨Aᴴ y, x⟩. It is loose, since an operator may
#: work in single precision, or by an inner iteration.
_ADJOINT_MISMATCH = 1e-4

#: Types of entry that numpy converts without help.
_PLAIN = frozenset({float, int, bool, np.float64})


def checked(value: Any, operand: str) -> Any:
    """A private copy of `value` as an ndarray or CSR array. What is lazy or factored stays so.

    With a copy, later changes to the user's array do not affect the model, and no method can
    overwrite that array.
    """
    if type(value) is np.ndarray and value.dtype == float and value.ndim <= 2 and value.size < 1e4:
        # Small arrays are worth a short cut. A sum of squares is finite only if all its terms are.
        if math.isfinite(np.vdot(copy := np.array(value, order="C"), copy)):
            return copy
    if isinstance(value, LinearOperator):
        return _checked_operator(value, operand)
    if sp.issparse(value) and value.ndim == 2:
        return _checked_sparse(value, operand)
    if isinstance(value, LowRank) and math.prod(value.shape) > _MOST_MULTIPLIED_OUT:
        X = checked_factors(value, operand)
        return LazySum([Coefficient(X.shape, (X.left, X.right.conj().T))])
    if _is_dask(value):
        if not hasattr(value, "chunks") or any(map(math.isnan, value.shape)):
            raise ModelError(
                f"{operand} is a Dask collection of unknown size. Call .compute_chunk_sizes() on "
                "an array, or .to_dask_array(lengths=True) on a frame."
            )
        if value.ndim in (1, 2) and value.dtype.kind in "biufc":
            return Deferred(value, operand)
    return checked_array(value, operand)


def checked_with_gaps(value: Any, operand: str) -> tuple[Any, Array | None]:
    """As `checked`, but with zero for each NaN of a dense array, and a mask of where they were."""
    try:
        return checked(value, operand), None
    except ModelError:
        if labels := labels_of(value):
            value = value.astype(object).where(value.notna(), np.nan)
        elif not isinstance(value, np.ndarray | list | tuple):
            raise
        array = checked_array(value, operand, finite=False)
        if not array.ndim:
            raise
    gaps = np.isnan(array)
    array[gaps] = 0
    _require_finite(array, operand, labels=labels)
    return array, gaps


def checked_factors(
    X: LowRank, operand: str, convert: Callable[[Any, str], Array] | None = None
) -> LowRank:
    """A private copy of thin factors, each checked by `convert`."""
    convert = convert or checked_array
    left = convert(X.left, f"The left factor of {operand}")
    right = left if X.right is X.left else convert(X.right, f"The right factor of {operand}")
    if not (left.ndim == right.ndim == 2 and left.shape[1] == right.shape[1]):
        raise ModelError(
            f"The factors of {operand} are {shape_text(left.shape)} and {shape_text(right.shape)}. "
            "Give two matrices with equally many columns, for left @ right.conj().T."
        )
    return LowRank(left, right)


def checked_array(value: Any, operand: str, finite: bool = True) -> Array:
    """A private, dense, double-precision copy of a scalar, vector or matrix."""
    try:
        array = _numeric(value, operand)
        with np.errstate(over="ignore"):
            array = np.array(array, dtype=_double(array.dtype), order="C")
        if finite:
            _require_finite(array, operand, labels=labels_of(value))
    except MemoryError:
        raise MethodError(
            f"There is no memory for a dense copy of {operand}. Give it as a sparse matrix, as "
            "factors in mq.constant, or for a tall fit as a Dask array."
        ) from None
    return array


def checked_chunk(chunk: Any, operand: str, offset: Sequence[int]) -> Array:
    """A chunk of a larger array, as a matrix. `offset` has an entry for each axis of that array."""
    array = _numeric(chunk, operand, offset)
    with np.errstate(over="ignore"):
        array = array.astype(_double(array.dtype), copy=False)
    _require_finite(array, operand, offset)
    return array


def _is_dask(value: Any) -> bool:
    return "dask" in sys.modules and type(value).__module__.startswith("dask")


def _require_finite(
    array: Array, operand: str, offset: Sequence[int] = (), labels: Labels | None = None
) -> None:
    if not (is_finite := np.isfinite(array)).all():
        position = np.unravel_index(np.argmin(is_finite), array.shape)
        raise not_finite(operand, array[position], _shifted(position, offset), labels)


def _shifted(position: Any, offset: Sequence[int]) -> Any:
    return [k + start for k, start in zip(position, offset, strict=False)] if offset else position


def _numeric(value: Any, operand: str, offset: Sequence[int] = ()) -> Array:
    """An array of numbers of any type, which may be the user's own."""
    if _is_dask(value) and len(value.shape) <= 2:
        value = value.compute()
    if sp.issparse(value) or isinstance(value, LowRank):
        value = value.toarray()
    elif hasattr(value, "tolist") and not hasattr(value, "__array__"):
        value = value.tolist()  # numpy would read an mpmath matrix as one long vector.
    if (position := _first_masked(value)) is not None:
        raise ModelError(
            f"{operand} has a masked entry{_at(_shifted(position, offset))}. Fill it, and to leave "
            "it out of a fit give it the weight zero: W * (X - G)."
        )
    try:
        array = value if _is_dask(value) else np.asarray(value)
    except (TypeError, ValueError) as error:
        raise ModelError(
            f"{operand} is not a rectangular array of numbers. Give rows of equal length, and "
            "use mq.block to join expressions."
        ) from error
    if array.ndim > 2:
        raise ModelError(
            f"{operand} has {array.ndim} axes ({shape_text(array.shape)}). "
            "Give a scalar, a vector or a matrix; for a stack of them, use problem.solve_many."
        )
    if array.dtype.kind in "biufc":
        return array
    # One piece of text in a list makes numpy turn every entry to text, which would hide it.
    is_text = array.dtype.kind in "SU" and isinstance(value, list | tuple)
    return _from_objects(
        np.array(value, dtype=object) if is_text else array, operand, labels_of(value)
    )


def _first_masked(value: Any, depth: int = 0) -> tuple[int, ...] | None:
    """Where the first masked entry is, also in a list of rows, whose masks numpy would drop."""
    if isinstance(value, np.ma.MaskedArray):
        is_masked = value.dtype.names is None and np.ma.is_masked(value)
        return tuple(np.argwhere(np.ma.getmaskarray(value))[0]) if is_masked else None
    if isinstance(value, list | tuple) and depth < 2 and not _PLAIN.issuperset(map(type, value)):
        for index, item in enumerate(value):
            if (position := _first_masked(item, depth + 1)) is not None:
                return index, *position
    return None


def checked_rcond(value: Any) -> float | None:
    """A rank cutoff, or None for the default."""
    if value is not None and not (isinstance(value, numbers.Real) and 0 <= float(value) < 1):
        raise ModelError(f"rcond must be a number from 0 up to 1, not {value!r}.")
    return None if value is None else float(value)


def _double(dtype: np.dtype[Any]) -> type:
    return complex if dtype.kind == "c" else float


def _from_objects(array: Array, operand: str, labels: Labels | None) -> Array:
    if array.dtype == object and _PLAIN.issuperset(map(type, array.flat)):
        with suppress(OverflowError):
            return array.astype(float)
    entries: list[complex] = []
    for position, entry in np.ndenumerate(array):
        is_number = isinstance(entry, numbers.Number | np.bool_) or (
            isinstance(entry, sympy.Expr) and entry.is_number
        )
        if array.ndim and (entry is None or type(entry).__name__ == "NAType"):
            raise not_finite(operand, "a missing entry", position, labels)
        if not is_number or isinstance(entry, np.timedelta64):
            found = repr(str(entry)) if isinstance(entry, str) else type(entry).__name__
            remedy = "leave it out" if array.ndim else "give an array"
            if hasattr(entry, "_leaves"):
                remedy = "use @ and mq.block, not numpy's functions, on expressions"
            raise ModelError(
                f"{operand} holds {found}{_at(position, labels)}, which is not a number. "
                f"Convert it to numbers, or {remedy}."
            )
        try:
            number = complex(entry)
        except (OverflowError, ValueError):
            raise not_finite(operand, "a number beyond double precision", position) from None
        is_complex = number.imag or isinstance(entry, complex | np.complexfloating)
        entries.append(number if is_complex else number.real)
    return np.array(entries).reshape(array.shape)


def _checked_sparse(value: Any, operand: str) -> sp.csr_array:
    matrix = sp.csr_array(value, dtype=_double(value.dtype), copy=True)
    matrix.sum_duplicates()
    if not np.isfinite(matrix.data).all():
        entries = matrix.tocoo()
        bad = np.flatnonzero(~np.isfinite(entries.data))[0]
        raise not_finite(operand, entries.data[bad], (entries.row[bad], entries.col[bad]))
    return matrix


def _checked_operator(operator: LinearOperator, operand: str) -> LinearOperator:
    y, x = (probe((size, 2), seed=k) for k, size in enumerate(operator.shape))
    try:
        images = [operator @ x.copy(), operator.H @ y.copy()]
    except (NotImplementedError, TypeError, ValueError) as error:
        raise ModelError(
            f"{operand} is a LinearOperator that cannot be applied along with its adjoint. Give "
            "it both matvec and rmatvec, for vectors of shape (n,) and (n, 1)."
        ) from error
    if not all(np.isfinite(image).all() for image in images):
        raise ModelError(f"{operand} is a LinearOperator that returns NaN or infinity. Mend it.")
    # Methods and certificates alike trust the adjoint, so nothing later would notice a wrong one.
    forth, back = y.T @ np.asarray(images[0]), np.asarray(images[1]).conj().T @ x
    if norm(forth - back) > _ADJOINT_MISMATCH * joint_norm([forth, back]):
        raise ModelError(
            f"{operand} is a LinearOperator whose rmatvec is not the adjoint of its matvec, or "
            "which is not linear. Make rmatvec(y) return A.conj().T @ y."
        )
    return _DoubleOperator(operator, any(map(np.iscomplexobj, images)))


class _DoubleOperator(LinearOperator):
    """A user's operator in double precision. A real one is applied to real vectors only."""

    def __init__(self, operator: LinearOperator, returns_complex: bool) -> None:
        self._operator = operator
        is_complex = returns_complex or np.dtype(operator.dtype).kind == "c"
        super().__init__(np.dtype(complex if is_complex else float), operator.shape)

    def _matmat(self, X: Array) -> Array:
        if np.iscomplexobj(X) and self.dtype.kind != "c":
            return self._matmat(X.real) + 1j * self._matmat(X.imag)
        return np.asarray(self._operator @ np.array(X, dtype=self.dtype), dtype=self.dtype)

    def _adjoint(self) -> LinearOperator:
        return _DoubleOperator(self._operator.H, self.dtype.kind == "c")


def not_finite(
    operand: str, entry: object, position: Any, labels: Labels | None = None
) -> ModelError:
    """The error for NaN or infinity in the data."""
    found = "NaN" if entry != entry else entry
    return ModelError(
        f"{operand} has {found}{_at(position, labels)}, but all data must be finite. Replace it; "
        "only the target G of a fit may have gaps, where they have the weight zero: W * (X - G)."
    )


def _at(position: Any, labels: Labels | None = None) -> str:
    return f" at {entry_text(position, labels)}" if len(position) else ""
