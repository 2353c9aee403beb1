"""Linear structures. Each is a name and a spanning set, from which `Space` derives the rest."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import scipy.sparse as sp

from ..linalg.dense import Array


class Subspace(ABC):
    """A linear structure that a matrix can have. It must be hashable, and must never change."""

    #: It completes the sentence "X is ...".
    name: ClassVar[str]

    @abstractmethod
    def spanning_set(self, shape: tuple[int, int]) -> sp.coo_array:
        """Matrices that span it, each flattened by rows into a column. They may be dependent.

        If they do not overlap and their entries are ±1, the structure holds to the last bit, and
        costs time in proportion to those entries. Any other set is orthonormalised by an SVD.
        """


def equal_entries(positions: Array, labels: Array, shape: tuple[int, int]) -> sp.coo_array:
    """The spanning set in which entries with one label are equal, and unlisted entries are zero.

    `positions` count the entries by rows, and `labels` count from 0.
    """
    size = (shape[0] * shape[1], int(labels.max(initial=-1)) + 1)
    return sp.coo_array((np.ones(len(labels)), (positions, labels)), shape=size)


@dataclass(frozen=True)
class Diagonal(Subspace):
    """Zero off the diagonal."""

    name = "diagonal"

    def spanning_set(self, shape: tuple[int, int]) -> sp.coo_array:
        k = np.arange(min(shape))
        return equal_entries(k * (shape[1] + 1), k, shape)


@dataclass(frozen=True)
class Toeplitz(Subspace):
    """Constant along each diagonal."""

    name = "Toeplitz"

    def spanning_set(self, shape: tuple[int, int]) -> sp.coo_array:
        i, j = np.indices(shape).reshape(2, -1)
        return equal_entries(np.arange(len(i)), i - j + shape[1] - 1, shape)


@dataclass(frozen=True)
class Hankel(Subspace):
    """Constant along each antidiagonal."""

    name = "Hankel"

    def spanning_set(self, shape: tuple[int, int]) -> sp.coo_array:
        i, j = np.indices(shape).reshape(2, -1)
        return equal_entries(np.arange(len(i)), i + j, shape)


@dataclass(frozen=True, eq=False)
class Pattern(Subspace):
    """Zero but at some positions, which count the entries by rows."""

    positions: Array
    name = "patterned"

    def spanning_set(self, shape: tuple[int, int]) -> sp.coo_array:
        return equal_entries(self.positions, np.arange(len(self.positions)), shape)


@dataclass(frozen=True, eq=False)
class Span(Subspace):
    """A combination of given matrices, each flattened by rows into a column of `members`."""

    members: sp.coo_array
    name = "in its basis"

    def spanning_set(self, shape: tuple[int, int]) -> sp.coo_array:
        return self.members
