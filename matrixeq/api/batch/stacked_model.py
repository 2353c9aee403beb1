"""Small linear equations and least-squares fits, solved for many members at once.

Only a clear success counts: one solution, well determined, and certified. Every other member is
left to the ordinary solve, which alone says that a model is singular or ill-conditioned.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...ir.assemble import assemble
from ...ir.space import Space
from ...language.binding import Binding
from ...language.constraint import Constraint
from ...language.lowering import Written, written
from ...language.statement import Statement
from ...language.tree import Node, symbols_in
from ...linalg.dense import Array
from ...linalg.tolerances import EPS, FEW_DIGITS, LINEAR_TOL
from .certificates import Gains, gains, joint, measure, norms
from .member_results import Results
from .members import Members
from .program import Program
from .stacked_evaluation import MOST_ENTRIES, StackEvaluator, Unsuited
from .stacked_terms import StackedAffine

METHOD = "batched-qr"

#: Beyond this many multiplications for a member, its own method is as quick as the kernel.
_MOST_MULTIPLICATIONS = 6e6

#: The most entries of the Kronecker matrix. Even one that is factored only once must fit in cache.
_MOST_MATRIX_ENTRIES = 70_000

#: A run of members is long enough to hide Python's share, and short enough to stay in cache.
_RUN_ENTRIES = 80_000
_SHORTEST_RUN = 256

#: Scales here differ a little from the ordinary certificate's, so limits are kept by this factor.
_MARGIN = 10.0

#: An operator's scale within these bounds has lost nothing to underflow or overflow.
_SAFE_SCALES = 1e-290, 1e290


class StackedModel:
    """A model that suits the kernel; for any other, making one raises Unsuited.

    `binding` has the shared data, and a stand-in for each stack.
    """

    def __init__(
        self, statement: Statement, binding: Binding, members: Members, tol: float | None
    ) -> None:
        self._statement, self._binding, self._tol = statement, binding, tol or LINEAR_TOL
        if statement.objective is not None and statement.objective._linear is not None:
            raise Unsuited
        self._is_fit = statement.objective is not None
        sizes = [math.prod(binding.shape(symbol)) for symbol in binding.values]
        sizes += [math.prod(binding.shape(symbol)) for symbol in statement.unknowns]
        if max(sizes) > MOST_ENTRIES:
            raise Unsuited
        model = written(statement, binding)
        self._spaces, self._equations = _structure(statement, model, set(members.stacks))
        if self._is_fit == bool(self._equations) or any(space.low_rank for space in self._spaces):
            raise Unsuited
        with np.errstate(all="ignore"):
            blocks = self._blocks(sample := members.take(slice(1)).numbers())
        is_complex = any(block.is_complex for block in blocks)
        lowered = model.fits + [block for _, block in model.constraints]
        if is_complex != any(block.is_complex for block in lowered):
            raise Unsuited  # Whether the unknowns are complex may differ between members.
        self._is_complex = is_complex or any(space.is_complex for space in self._spaces)
        self._check_size(blocks)
        program = Program(self._spaces, blocks, self._is_complex)
        if program.multiplications > _MOST_MULTIPLICATIONS:
            raise Unsuited
        widest = max(program.rows, program.inputs // 4, *(M.size for M in sample.values()))
        #: How many members are best solved at a time.
        self.run_length = max(_RUN_ENTRIES // widest, _SHORTEST_RUN)

    def solve(self, members: Members, results: Results) -> None:
        """Record those members that are a clear success."""
        with np.errstate(all="ignore"):
            blocks = self._blocks(stacks := members.numbers())
            all_gains = [gains(block, self._spaces) for block in blocks]
            normalised, scale = self._balanced(blocks, all_gains)
            program = Program(self._spaces, normalised, self._is_complex)
            point, inverse_norms = program.solve(len(members))
            errors, residuals = measure(
                self._spaces, blocks, all_gains, self._is_fit, point, self._tol
            )
            # The balanced operator's norm is at most 2 for each block.
            conditions = 2 * inverse_norms * (1 if self._is_fit else math.sqrt(len(blocks)))
            if self._is_fit:  # As sensitive as condition² where the residual is large (Wedin).
                shares = np.nan_to_num(residuals / scale / joint(list(map(norms, point))))
                conditions *= 1 + conditions * shares
            doubts = conditions * np.maximum(errors, EPS)
            ok = (errors <= self._tol / _MARGIN) & (doubts <= FEW_DIGITS / _MARGIN)
            for stack in stacks.values():  # exp(-t) would hide an infinite t.
                if not (is_finite := np.isfinite(stack)).all():
                    ok &= is_finite.reshape(len(stack), -1).all(axis=1)
            objectives = residuals[ok] ** 2 if self._is_fit else 0.0
        shapes = map(self._binding.shape, self._statement.unknowns)
        where = slice(None) if ok.all() else ok
        results.record(
            where,
            [X.reshape(len(X), *shape)[where] for X, shape in zip(point, shapes, strict=True)],
            objective=objectives,
            residual=residuals[where],
            certificate_error=errors[where],
            unique=True,
            method=METHOD,
        )

    def _blocks(self, stacks: Mapping[Node, Array]) -> list[StackedAffine]:
        evaluate = StackEvaluator(self._statement, self._binding, stacks)
        blocks = [
            StackedAffine.sum([evaluate(equation._left), evaluate(equation._right).scaled(-1.0)])
            for equation in self._equations
        ]
        for weight, E in self._statement.objective._squares if self._statement.objective else ():
            if np.iscomplexobj(factor := evaluate(weight._node).constant):
                raise Unsuited
            blocks.append(evaluate(E._node).times("entrywise", np.sqrt(factor)))
        return blocks

    def _balanced(
        self, blocks: list[StackedAffine], all_gains: list[Gains]
    ) -> tuple[list[StackedAffine], Array]:
        """Each equation, or the fits together, scaled exactly to a norm near 1; and that scale."""
        scales: list[Any] = [sum(by_unknown.values()) for by_unknown in all_gains]
        scales = [joint(scales)] * len(blocks) if self._is_fit else scales
        normalised = []
        for block, scale in zip(blocks, scales, strict=True):
            is_safe = (scale > _SAFE_SCALES[0]) & (scale < _SAFE_SCALES[1])
            factor = np.where(is_safe, np.ldexp(2.0, -np.frexp(scale)[1]), np.nan)
            shape = (1, 1) if len(factor) == 1 else (-1, 1, 1)
            normalised.append(block.times("entrywise", factor.reshape(shape)))
        return normalised, scales[0]

    def _check_size(self, blocks: list[StackedAffine]) -> None:
        rows = (1 + self._is_complex) * sum(math.prod(block.shape) for block in blocks)
        dimensions = [space.dimension for space in self._spaces]
        height = max(rows, *(space.size for space in self._spaces))
        is_small = height * sum(dimensions) <= _MOST_MATRIX_ENTRIES
        is_determined = all(dimensions) and rows >= sum(dimensions)
        if not (is_small and is_determined and all(block.terms for block in blocks)):
            raise Unsuited


def _structure(
    statement: Statement, model: Written, stacked: set[Node]
) -> tuple[tuple[Space, ...], list[Constraint]]:
    """The unknowns' spaces, and the equations that remain once those have absorbed what they can.

    Only what is the same in every member may be absorbed: X == t * X.T is a symmetry for one t.
    """
    constraints = statement.constraints
    shared = [k for k, c in enumerate(constraints) if stacked.isdisjoint(symbols_in(c._roots()))]
    system = assemble(model.spaces, [], None, [model.constraints[k] for k in shared])
    if -1 in system.sources:
        raise Unsuited
    absorbed = set(shared) - {shared[source] for source in system.sources}
    rest = [c for k, c in enumerate(constraints) if k not in absorbed]
    if any(constraint._relation != "==" for constraint in rest):
        raise Unsuited
    return system.spaces, rest
