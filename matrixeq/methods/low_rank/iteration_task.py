"""The input of a low-rank iteration, and the steps that it yields."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...linalg.dense import Array
from ...linalg.low_rank import LowRank, column_signs
from ...linalg.tolerances import EPS
from .sylvester_form import Form

#: A singular value of X below this share of the largest is rounding error.
NEGLIGIBLE = EPS / 8

#: The cutoff while X is being built. It is lower, because the factor of X = Z Zᴴ holds the square
#: roots of X's eigenvalues, and so resolves far smaller ones.
INTERMEDIATE_CUTOFF = NEGLIGIBLE**1.25

#: Compression takes a QR factorisation of all of X's columns, so it waits for at least this many.
COMPRESSION_COLUMNS = 400


@dataclass(frozen=True)
class Task:
    """Solve A X Nᴴ + M X Bᴴ + K = 0 until the residual is down to `aim`, in `memory` bytes.

    If `is_hermitian`, the columns of K's factors differ only in sign, and so must those of X's.
    """

    form: Form
    K: LowRank
    is_hermitian: bool
    aim: float
    memory: float

    @property
    def is_complex(self) -> bool:
        """Whether K or a pencil has a complex type."""
        return self.K.dtype.kind == "c" or any(pencil.is_complex for pencil in self.form.pencils)

    @property
    def signs(self) -> Array:
        """The sign that relates each pair of K's columns if `is_hermitian`; else ones."""
        signs = column_signs(self.K) if self.is_hermitian else None
        return np.ones(self.K.rank) if signs is None else signs


class Step(NamedTuple):
    """An iterate, which is formed only if it is asked for, and the norm of its residual."""

    residual: float
    iterate: Callable[[], LowRank]
    #: How many columns have been worked out on the way, as a reproducible measure of effort.
    columns: int = 0


def column_bytes(shape: tuple[int, int], is_complex: bool) -> float:
    """The memory for one column of X's factors, with the copies that checking it takes."""
    return 8 * (1 + is_complex) * 5 * sum(shape)
