"""Row equilibration: scaling the rows of each constraint to similar norms.

Errors are measured in norms, so a row of size 1e-9 beside one of size 1 could be wholly violated
without being noticed. With inequalities, that row may be the one that decides the answer.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..ir.affine import Affine
from ..ir.answer import Answer
from ..ir.coefficient import dense_if_small
from ..ir.memo import once_per_system
from ..ir.system import System
from ..ir.term import Term
from ..linalg.dense import Array, power_of_two
from .reduction import Reduction

#: Rows within this factor of the largest lose too few digits to be worth a second model.
_ALIKE = 100.0

#: A row below this many levels of rounding, relative to the largest, may be noise and is not
#: scaled.
_NOISE = 10.0


@dataclass(frozen=True, eq=False)
class Equilibration(Reduction):
    """The same model, in which each constraint is the normalised one times `weights`, entrywise."""

    weights: list[Array | float]

    @classmethod
    def apply(cls, system: System) -> Equilibration | None:
        """None if the rows are alike already, or the model is judged as a linear one."""
        return None if system.is_equilibrated else _equilibration(system)

    def forward_multipliers(self, multipliers: Sequence[Array] | None) -> list[Array] | None:
        """The original model's multipliers as this one's."""
        pairs = zip(multipliers or (), self.weights, strict=False)
        return None if multipliers is None else [Y / W for Y, W in pairs]

    def invert_multipliers(self, multipliers: Sequence[Array] | None) -> list[Array] | None:
        """This model's multipliers as the original one's."""
        pairs = zip(multipliers or (), self.weights, strict=False)
        return None if multipliers is None else [Y * W for Y, W in pairs]

    def invert(self, answer: Answer) -> Answer:
        multipliers, farkas = map(self.invert_multipliers, (answer.multipliers, answer.farkas))
        return replace(answer, multipliers=multipliers, farkas=farkas)


@once_per_system
def _equilibration(system: System) -> Equilibration | None:
    is_equations = not (system.has_objective or system.inequalities or system.cones)
    if system.is_linear or is_equations or system.compression:
        return None
    model, first_cone = system.normalised, len(system.equations) + len(system.inequalities)
    found = [_weights(b, k >= first_cone, model.rounding) for k, b in enumerate(model.constraints)]
    if all(W is None for W in found):
        return None
    blocks, weights = list(system.fits), []
    for block, W in zip(model.constraints, found, strict=True):
        if W is not None:
            W = W / power_of_two(block.weighted(W).norm)
        blocks.append(block if W is None else block.weighted(W))
        weights.append(1.0 if W is None else W)
    remaining = iter(blocks)
    model = replace(system.with_blocks(lambda _: next(remaining)), is_equilibrated=True)
    return Equilibration(model, weights)


def _weights(block: Affine, is_cone: bool, rounding: float) -> Array | None:
    """Powers of two that equilibrate the rows. Those of a cone are a diagonal congruence."""
    if block.size <= 1 or not block.terms or all(term.is_bare for term in block.terms):
        return None
    if not all(side.is_explicit for term in block.terms for side in term.coefficients):
        return None
    lengths = np.sqrt(sum(map(_squared_lengths, block.terms)))
    lengths = lengths.diagonal() if is_cone else lengths
    largest = lengths.max()
    is_small = (_NOISE * rounding * largest < lengths) & (lengths < largest / _ALIKE)
    if not is_small.any():
        return None
    exponents = np.log2(largest / np.where(is_small, lengths, largest))
    if is_cone:
        return np.outer(*2 * [np.exp2(np.round(exponents / 2))])
    return np.exp2(np.round(exponents))


def _squared_lengths(term: Term) -> Array:
    """For each entry of the term, an estimate of the squared norm of its coefficients."""
    squares = term.with_data(_relative_squares).chain.apply(np.ones(term.chain.source))
    return squares * (term.norm**2 / (squares.max() or 1.0))


def _relative_squares(M: Array) -> Array:
    """The squares of the entries, over that of the largest so that none overflows."""
    sizes = abs(dense_if_small(M))
    sizes = sizes / (sizes.max() or 1.0)
    return sizes * sizes
