"""Block diagonal cones as their blocks, with cones of one order side by side."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from ....linalg.dense import Array
from .conic_programme import PrimalDual, Programme, ProgrammeReduction
from .nesterov_todd import Cones
from .real_map import RealMap


class ConeSplitting(ProgrammeReduction):
    """Constant entries that are not negative are dropped: a zero would leave no interior."""

    def __init__(self, whole: Programme) -> None:
        B, self._size = whole.B, len(whole.h)
        varies = (B.matrix != 0).sum(axis=1) > 0
        for part in B.products:
            varies[part.rows] = True
        by_kind: dict[tuple[int, bool], list[Array]] = defaultdict(list)
        for group in whole.cones:
            for rows in _blocks(group, varies | (whole.h != 0)):
                if (order := round(rows.shape[1] ** 0.5)) == 1:
                    rows = rows[varies[rows[:, 0]] | (whole.h[rows[:, 0]] < 0)]
                if rows.size:
                    by_kind[order, group.is_complex and order > 1].append(rows)
        cones, kept, start = [], [np.zeros(0, int)], 0
        for (order, is_complex), blocks in by_kind.items():
            kept.append(np.concatenate(blocks).ravel())
            cones.append(Cones(start, len(kept[-1]) // order**2, order, is_complex))
            start += len(kept[-1])
        self._rows = rows = np.concatenate(kept)
        places = np.zeros(self._size, int)
        places[rows] = np.arange(len(rows))
        products = tuple(
            replace(part, rows=slice(places[part.rows.start], places[part.rows.stop - 1] + 1))
            for part in B.products
        )
        B = RealMap(B.matrix[rows], products)
        self.programme = replace(whole, B=B, h=whole.h[rows], cones=tuple(cones))
        self._constants = whole.h

    def invert(self, found: PrimalDual) -> PrimalDual:
        s, z = found.tau * self._constants, np.zeros(self._size)
        s[self._rows], z[self._rows] = found.s, found.z
        return found._replace(s=s, z=z)


def _blocks(group: Cones, is_used: Array) -> list[Array]:
    """The places of each diagonal block's entries, as a row. An orthant gives many rows at once."""
    n = group.order
    places = np.arange(group.span.start, group.span.stop).reshape(group.count, n * n)
    pattern = is_used[places]
    if n == 1 or pattern[0, :n].all():
        return [places]
    count, labels = connected_components(pattern.reshape(n, n), directed=False)
    members = (np.flatnonzero(labels == label) for label in range(count))
    return [places.reshape(n, n)[np.ix_(block, block)].reshape(1, -1) for block in members]
