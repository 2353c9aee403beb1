"""A matrix held as the product of two thin factors, and what can be done without forming it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from ..errors import ModelError
from ..text.encoding import printable
from .cones import hermitian_part
from .dense import Array, joint_norm, norm, power_of_two, svd
from .tall import Reflectors, slabs, triangle


@dataclass(frozen=True, eq=False, repr=False)
class LowRank:
    """The matrix ``left @ right.conj().T``: the value of an unknown declared ``low_rank``.

    ``@`` with an array gives an array, and with another LowRank a LowRank. Sums, differences and
    multiples stay factored too. Only `toarray` forms all the entries.

    Parameters
    ----------
    left, right : ndarray
        An m×r and an n×r matrix.

    Examples
    --------
    >>> import numpy as np, matrixeq as mq
    >>> X = mq.LowRank(np.ones((100_000, 1)), np.ones((100_000, 1)))
    >>> X.shape, (X + X).rank, float(X.trace())
    ((100000, 100000), 2, 100000.0)
    """

    left: Array
    right: Array

    __array_ufunc__ = None  # Makes ``ndarray @ LowRank`` come to __rmatmul__.
    __iter__ = None  # Or else __getitem__ would make it pass for a sequence.

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of the product."""
        return self.left.shape[0], self.right.shape[0]

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of the product's entries."""
        return np.result_type(self.left, self.right)

    @property
    def rank(self) -> int:
        """The number of columns in each factor."""
        return self.left.shape[1]

    @property
    def T(self) -> LowRank:
        """The transpose."""
        return self.H.conj()

    @property
    def H(self) -> LowRank:
        """The conjugate transpose."""
        return LowRank(self.right, self.left)

    def conj(self) -> LowRank:
        """The complex conjugate.

        Returns
        -------
        LowRank

        Examples
        --------
        >>> import numpy as np, matrixeq as mq
        >>> mq.LowRank(np.array([[1 + 2j]]), np.ones((1, 1))).conj().toarray()
        array([[1.-2.j]])
        """
        return LowRank(self.left.conj(), self.right.conj())

    def copy(self) -> LowRank:
        """The same matrix with factors of its own.

        Returns
        -------
        LowRank

        Examples
        --------
        >>> import numpy as np, matrixeq as mq
        >>> X = mq.LowRank(np.array([[1.0], [2]]), np.array([[3.0], [4]]))
        >>> np.shares_memory(X.copy().left, X.left)
        False
        """
        left = self.left.copy()
        return LowRank(left, left if self.left is self.right else self.right.copy())

    def toarray(self) -> Array:
        """The product, with all of its m×n entries.

        Returns
        -------
        ndarray

        Examples
        --------
        >>> import numpy as np, matrixeq as mq
        >>> X = mq.LowRank(np.array([[1.0], [2]]), np.array([[3.0], [4]]))
        >>> X.toarray()
        array([[3., 4.],
               [6., 8.]])
        """
        return self.left @ self.right.conj().T

    def diagonal(self) -> Array:
        """The entries on the diagonal.

        Returns
        -------
        ndarray

        Examples
        --------
        >>> import numpy as np, matrixeq as mq
        >>> X = mq.LowRank(np.array([[1.0], [2]]), np.array([[3.0], [4]]))
        >>> X.diagonal()
        array([3., 8.])
        """
        count = min(self.shape)
        return np.einsum("ij,ij->i", self.left[:count], self.right[:count].conj())

    def trace(self) -> Any:
        """The sum of the diagonal.

        Returns
        -------
        float or complex

        Examples
        --------
        >>> import numpy as np, matrixeq as mq
        >>> X = mq.LowRank(np.array([[1.0], [2]]), np.array([[3.0], [4]]))
        >>> float(X.trace())
        11.0
        """
        return self.diagonal().sum()

    def norm(self) -> float:
        """The Frobenius norm. Where columns cancel, it is as accurate as that of `toarray`.

        Returns
        -------
        float

        Examples
        --------
        >>> import numpy as np, matrixeq as mq
        >>> mq.LowRank(np.ones((10**4, 1)), np.ones((10**4, 1))).norm()
        10000.0
        """
        with np.errstate(all="ignore"):
            left = self.left.conj().T @ self.left
            right = left if self.left is self.right else self.right.conj().T @ self.right
            square, gross = np.vdot(right, left).real, (left.diagonal() @ right.diagonal()).real
        # Gram matrices are quicker, and lose nothing unless columns cancel or squares underflow.
        is_in_range = min(np.abs(M.diagonal()).min(initial=1.0) for M in (left, right)) > 1e-140
        if is_in_range and 1e-4 * gross < square < 1e280:
            return math.sqrt(square)
        return norm_of_sum([self])

    def __getitem__(self, key: Any) -> NoReturn:
        raise TypeError(
            "A LowRank holds factors, and cannot be indexed. For some entries of X, write "
            "X.left[rows] @ X.right[columns].conj().T; for all of them, X.toarray()."
        )

    def __matmul__(self, other: Any) -> Any:
        _check_product(self, other)
        if isinstance(other, LowRank):
            return LowRank(self @ other.left, other.right)
        return self.left @ (self.right.conj().T @ other)

    def __rmatmul__(self, other: Any) -> Any:
        _check_product(other, self)
        return (other @ self.left) @ self.right.conj().T

    def __add__(self, other: Any) -> LowRank:
        if not isinstance(other, LowRank):
            return NotImplemented
        if self.shape != other.shape:
            raise ModelError(f"Cannot add {self} and {other}. They must have the same shape.")
        return joined([self, other])

    def __sub__(self, other: Any) -> LowRank:
        return self + -other if isinstance(other, LowRank) else NotImplemented

    def __neg__(self) -> LowRank:
        return LowRank(-self.left, self.right)

    def __mul__(self, number: Any) -> LowRank:
        if not isinstance(number, int | float | complex | np.number):
            return NotImplemented
        return LowRank(number * self.left, self.right)

    __rmul__ = __mul__

    def __repr__(self) -> str:
        return printable(f"<LowRank {self.shape[0]}×{self.shape[1]} of rank {self.rank}>")


def _check_product(first: Any, second: Any) -> None:
    """Refuse mismatched shapes here, since numpy's error would give those of the factors."""
    left, right = (getattr(M, "shape", ()) for M in (first, second))
    rows_axis = -2 if len(right) > 1 else 0  # A vector counts as one column.
    if left and right and left[-1] != right[rows_axis]:
        raise ModelError(
            f"Cannot multiply shapes {left} and {right}. The first needs as many columns as the "
            "second has rows; one of them may need a transpose."
        )


def densified(point: Sequence[Any]) -> list[Array]:
    """The matrices as arrays, however they are held."""
    return [X.toarray() if isinstance(X, LowRank) else X for X in point]


def frobenius(X: Array | LowRank) -> float:
    """The Frobenius norm, however the matrix is held."""
    return X.norm() if isinstance(X, LowRank) else norm(X)


def gross_norm(X: LowRank) -> float:
    """√(Σ ‖leftⱼ‖² ‖rightⱼ‖²): the norm that X would have if its rank-one terms were orthogonal."""
    return norm(column_norms(X.left) * column_norms(X.right))


def real_part(X: LowRank) -> LowRank:
    """Re X, in real factors; X itself if its own are."""
    if X.dtype.kind != "c":
        return X
    return LowRank(*(np.hstack([M.real, M.imag]) for M in (X.left, X.right)))


def joined(parts: Sequence[LowRank]) -> LowRank:
    """The sum, with all the columns side by side."""
    right = columns_of([X.right for X in parts])
    if all(X.left is X.right for X in parts):
        return LowRank(right, right)
    return LowRank(columns_of([X.left for X in parts]), right)


def columns_of(blocks: Sequence[Array]) -> Array:
    """`numpy.hstack`, by columns in memory, which for narrow blocks is several times as fast."""
    shape = len(blocks[0]), sum(block.shape[1] for block in blocks)
    return np.concatenate(blocks, axis=1, out=np.empty(shape, np.result_type(*blocks), order="F"))


def norm_of_sum(parts: Sequence[LowRank]) -> float:
    """‖Σ parts‖, as ‖left Tᴴ‖ where right = Q T. Gram matrices would lose half the digits."""
    T = triangle([X.right for X in parts]).conj().T
    bands = slabs(parts[0].shape[0], len(T))
    return joint_norm(np.hstack([X.left[band] for X in parts]) @ T for band in bands)


def column_norms(M: Array) -> Array:
    """The length of each column, at any scale."""
    with np.errstate(all="ignore"):
        squares = np.einsum("ij,ij->j", M, M.conj()).real
    lengths = np.sqrt(squares)
    for j in np.flatnonzero(~((squares > 1e-280) & (squares < 1e280))):
        lengths[j] = norm(M[:, j])
    return lengths


def singular_form(X: LowRank, cutoff: float = 0.0) -> LowRank:
    """X as (U √Σ)(V √Σ)ᴴ, largest first, without singular values up to `cutoff` of the largest."""
    left, right = (Reflectors(M.astype(X.dtype, copy=False)) for M in (X.left, X.right))
    U, s, Vh = svd(left.R @ right.R.conj().T)
    roots = np.sqrt(s[s > cutoff * s.max(initial=0.0)])
    count = len(roots)
    return LowRank(left.times(U[:, :count] * roots), right.times(Vh[:count].conj().T * roots))


def signed_form(X: LowRank, cutoff: float = 0.0) -> tuple[Array, Array]:
    """Z and signs such that Z diag(signs) Zᴴ is the Hermitian part of X, as `singular_form`.

    The columns of Z are orthogonal.
    """
    signs = column_signs(X)
    if signs is not None and abs(signs.sum()) == X.rank:
        # An SVD of the factor keeps the small eigenvalues, which forming Z Zᴴ would lose.
        _, s, Vh = svd(triangle([X.right]))
        count = np.count_nonzero(s > np.sqrt(cutoff) * s.max(initial=0.0))
        return X.right @ Vh[:count].conj().T, signs[:count]
    if signs is not None:
        basis = Reflectors(X.right)
        core = (basis.R * signs) @ basis.R.conj().T
    else:
        basis = Reflectors(np.hstack([X.left, X.right]))
        core = basis.R[:, : X.rank] @ basis.R[:, X.rank :].conj().T
    values, vectors = dominant_eigenpairs(core, cutoff)
    return basis.times(vectors * np.sqrt(np.abs(values))), np.sign(values)


def semidefinite_factor(X: LowRank) -> Array:
    """Z such that Z Zᴴ is the semidefinite matrix nearest X."""
    if X.left is X.right:
        return X.left
    Z, signs = signed_form(X)
    return Z[:, signs > 0]


def dominant_eigenpairs(M: Array, cutoff: float) -> tuple[Array, Array]:
    """The Hermitian part's eigenpairs, by decreasing modulus, down to `cutoff` of the largest."""
    unit = power_of_two(norm(M))
    values, vectors = np.linalg.eigh(hermitian_part(M / unit))
    order = np.argsort(-np.abs(values))
    kept = order[np.abs(values[order]) > cutoff * np.abs(values).max(initial=0.0)]
    return values[kept] * unit, vectors[:, kept]


def from_signs(Z: Array, signs: Array) -> LowRank:
    """Z diag(signs) Zᴴ, with one array for both factors if it is semidefinite."""
    return LowRank(Z if (signs > 0).all() else Z * signs, Z)


def column_signs(X: LowRank) -> Array | None:
    """The signs, if each column on the left is exactly ± the one on the right."""
    if X.left is X.right:
        return np.ones(X.rank)
    if X.left.shape != X.right.shape or X.left.dtype != X.right.dtype:
        return None
    same = (X.left == X.right).all(axis=0)
    return np.where(same, 1.0, -1.0) if (X.left[:, ~same] == -X.right[:, ~same]).all() else None
