"""Putting a model's norms into its System."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from ...errors import ModelError
from ...linalg.dense import ADJOINT
from ..assemble import simplified
from ..reported_objective import Reporting
from ..symmetry import symmetrised
from ..system import System
from .atoms import Atom, Bound
from .euclidean_norm import EuclideanNorm
from .merging import merged


def with_functions(
    system: System, penalties: Sequence[Atom], bounded: Mapping[int, Sequence[Atom]]
) -> System:
    """`bounded` has the atoms under some of the system's inequalities, by their sources."""
    if not (penalties or bounded):
        return system
    bounds, inequalities = [], []
    first, second, third = system.by_kind(system.sources)
    for limit, source in zip(system.inequalities, second, strict=True):
        atoms, constant = _prepared(bounded.get(source, ()), system)
        limit = limit.with_offset(limit.offset() - constant) if constant else limit
        bounds += [Bound(atoms, limit, source)] if atoms else []
        inequalities += [] if atoms else [(limit, source)]
    atoms, constant = _prepared(penalties, system)
    system = replace(
        system,
        inequalities=tuple(block for block, _ in inequalities),
        sources=(*first, *(source for _, source in inequalities), *third),
        cost_offset=system.cost_offset + constant,
        bounds=tuple(bounds),
    )
    if [type(atom.function) for atom in atoms] != [EuclideanNorm] or system.has_objective:
        return replace(system, penalties=atoms)
    # By itself this norm has the minimisers of its square, for which there are closed forms.
    reporting = Reporting(root_weight=atoms[0].weight, offset=system.cost_offset)
    return replace(system, fits=(atoms[0].block,), cost_offset=0.0, reporting=reporting)


def _prepared(atoms: Sequence[Atom], system: System) -> tuple[tuple[Atom, ...], float]:
    """The atoms that depend on the unknowns, and the sum of the others."""
    kept, constant = [], 0.0
    for atom in atoms:
        block, holds = atom.block, True
        if atom.function.is_hermitian:
            block, holds = symmetrised(block, ADJOINT, system.spaces)
        if not holds:
            raise ModelError(
                f"{atom.function.written(block.label)} needs a matrix that is always symmetric or "
                "Hermitian. Declare the unknowns so, or write (E + E.H) / 2 for E."
            )
        if not math.isfinite(atom.weight):
            raise ModelError(f"The weight of {atom.function.written(block.label)} overflows.")
        if atom.weight and block.size and block.norm:
            kept.append(replace(atom, block=block))
        elif atom.weight and block.size:
            constant += atom.weight * atom.function.value(block.offset())
    kept = [replace(atom, block=simplified(atom.block, system.spaces)) for atom in merged(kept)]
    return tuple(kept), constant
