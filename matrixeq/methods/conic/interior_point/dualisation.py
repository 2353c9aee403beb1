"""Solving the dual of a programme instead, where that has fewer unknowns.

A step factors a matrix with a row for each unknown. For X ⪰ 0 under k equations, that is
n(n + 1)/2 rows in the programme itself, and only k in its dual.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ....ir.affine import Affine
from ....ir.space import Space
from ....ir.system import System
from .conic_programme import PrimalDual, Programme, ProgrammeReduction
from .nesterov_todd import Cones
from .real_map import RealMap, rescaled
from .vectorisation import sign_constraints


def bare_cones(model: System) -> list[bool]:
    """For each sign constraint, whether its slack can stand for a whole unknown."""
    inequalities, cones = sign_constraints(model)
    found, taken = [], set()
    for place, block in enumerate([*inequalities, *cones]):
        is_bare = len(block.terms) == 1 and block.terms[0].is_bare
        if is_bare:
            index, space = block.terms[0].unknown, model.spaces[block.terms[0].unknown]
            is_cone = place >= len(inequalities)
            is_bare = index not in taken and not block.terms[0].scale.imag
            is_bare &= space.hermitian if is_cone else not space.is_complex
            is_bare &= space.dimension == _dimension(
                block, is_cone, block.is_complex or space.is_complex
            )
            taken |= {index} if is_bare else set()
        found.append(is_bare)
    return found


def dual_dimension(model: System) -> int:
    """The number of unknowns of the dual."""
    inequalities, cones = sign_constraints(model)
    sizes = [block.size for block in inequalities]
    sizes += [_dimension(cone, True, model.is_complex) for cone in cones]
    return model.rows + sum(s for s, bare in zip(sizes, bare_cones(model), strict=True) if not bare)


def _dimension(block: Affine, is_cone: bool, is_complex: bool) -> int:
    return (block.size + block.shape[0]) // 2 if is_cone and not is_complex else block.size


class Dualisation(ProgrammeReduction):
    """The unknowns are w, y and the multipliers of the cones that are not bare.

    The multiplier of a bare cone is the gradient of the rest of the Lagrangian, and the other
    entries of that gradient must vanish.
    """

    def __init__(self, primal: Programme, is_bare: list[bool]) -> None:
        self._primal, B = primal, sp.csr_array(primal.B.matrix)
        in_bare = np.repeat(is_bare, [group.count * group.order**2 for group in primal.cones])
        squares = (B * B).T @ in_bare.astype(float)
        self._free = np.flatnonzero(squares == 0)
        #: From a gradient to the multipliers of the bare cones; its transpose gives x from s - h.
        self._inverse = rescaled(B, 1.0 * in_bare, 1 / np.where(squares > 0, squares, np.inf))
        bases = [_basis(group, bare) for group, bare in zip(primal.cones, is_bare, strict=True)]
        E = sp.block_diag(bases, format="csr")
        parts = [sp.csr_array(primal.F.T), sp.csr_array(primal.A.T), -(B.T @ E)]
        gradient = sp.csr_array(sp.hstack(parts))
        fitted, width = len(primal.f), gradient.shape[1]
        others = sp.hstack([sp.csr_array((E.shape[0], width - E.shape[1])), E])
        slack = sp.csr_array(self._inverse @ gradient + others)
        cost = slack.T @ primal.h - np.r_[primal.f, primal.b, np.zeros(E.shape[1])]
        self.programme = Programme(
            sp.eye_array(fitted, width, format="csr"),
            np.zeros(fitted),
            cost,
            gradient[self._free],
            primal.c[self._free],
            RealMap(slack),
            self._inverse @ primal.c,
            primal.cones,
        )

    def invert(self, found: PrimalDual) -> PrimalDual:
        primal = self._primal
        x = self._inverse.T @ (found.z - found.tau * primal.h)
        x[self._free] = -found.y
        w, y, _ = np.split(found.x, np.cumsum([len(primal.f), len(primal.b)]))
        return PrimalDual(x, found.z, w, y, found.s, found.tau)


def _basis(group: Cones, is_bare: bool) -> sp.csr_array:
    size = group.count * group.order**2
    if is_bare:
        return sp.csr_array((size, 0))
    if group.order == 1 or group.is_complex:
        return sp.eye_array(size, format="csr")
    return Space("", (group.order, group.order), symmetric=True).basis()
