"""Sets of vectors in which each entry is zero, or equals other entries up to sign."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from .dense import Array


@dataclass(frozen=True, eq=False)
class TiedEntries:
    """The vectors v with v[positions] = sign(labels) · x[|labels|] for some x, and zero elsewhere.

    `positions` increase, and |labels| takes every value from 1 to `dimension`.
    """

    positions: Array
    labels: Array

    @staticmethod
    def free(size: int) -> TiedEntries:
        """All vectors."""
        return TiedEntries(np.arange(size), np.arange(1, size + 1))

    @staticmethod
    def spanned_by(S: sp.coo_array) -> TiedEntries | None:
        """The span of the columns, if they do not overlap and each is a multiple of signs."""
        order = np.argsort(S.row, kind="stable")
        rows, columns, values = S.row[order].astype(np.int64), S.col[order], S.data[order]
        if np.iscomplexobj(values) or not (values.all() and np.diff(rows).all()):
            return None
        sizes = np.zeros(S.shape[1])
        sizes[columns] = np.abs(values)
        if (sizes[columns] != np.abs(values)).any():
            return None
        return TiedEntries(rows, np.where(values < 0, -1, 1) * np.cumsum(sizes > 0)[columns])

    @property
    def dimension(self) -> int:
        """The number of free values."""
        return int(np.abs(self.labels).max(initial=0))

    def labels_at(self, positions: Array) -> Array:
        """The labels of these entries, with 0 for an entry that is always zero."""
        places = np.searchsorted(self.positions, positions)
        is_listed = np.append(self.positions, -1)[places] == positions
        return np.append(self.labels, 0)[places] * is_listed

    def tied(self, first: Array, second: Array, signs: Array | int) -> TiedEntries:
        """The members with v[first] = signs · v[second]. A sign of 0 makes the entry zero."""
        # A graph has one node for x[k] and one for -x[k]. Where they are connected, x[k] is zero.
        a, b = self.labels_at(first), signs * self.labels_at(second)
        ends = [_node(np.concatenate([labels, -labels])) for labels in (a, b)]
        count = 2 * self.dimension + 1
        graph = sp.coo_array((np.ones(2 * len(a), bool), tuple(ends)), shape=(count, count))
        component = connected_components(graph, directed=False)[1]
        plus, minus = component[_node(self.labels)], component[_node(-self.labels)]
        is_free = plus != minus
        roots, is_root = np.minimum(plus, minus)[is_free], np.zeros(count, bool)
        is_root[roots] = True
        labels = np.sign(minus - plus)[is_free] * np.cumsum(is_root)[roots]
        return TiedEntries(self.positions[is_free], labels)

    def intersection(self, other: TiedEntries) -> TiedEntries:
        """The vectors that belong to both."""
        if len(other.positions) < len(self.positions):
            return other.intersection(self)
        outside = self.positions[other.labels_at(self.positions) == 0]
        # Each of the other's entries is tied to one entry that has its label.
        leader, free_value = np.zeros(other.dimension + 1, int), np.abs(other.labels)
        leader[free_value] = np.arange(len(free_value))
        leaders, signs = leader[free_value], np.sign(other.labels)
        return self.tied(
            np.concatenate([outside, other.positions]),
            np.concatenate([outside, other.positions[leaders]]),
            np.concatenate([0 * outside, signs * signs[leaders]]),
        )

    def spanning_set(self, size: int) -> sp.coo_array:
        """A column of signs for each free value."""
        entries = np.sign(self.labels).astype(float), (self.positions, np.abs(self.labels) - 1)
        return sp.coo_array(entries, shape=(size, self.dimension))


def _node(labels: Array) -> Array:
    return 2 * np.abs(labels) - (labels > 0)
