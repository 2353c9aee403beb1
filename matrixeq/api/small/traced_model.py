"""A model whose varying data is traced, with the operations that programs need of it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce
from operator import mul
from typing import Any, NamedTuple

import numpy as np

from ...ir.assemble import assemble
from ...ir.space import Space
from ...ir.term import Term
from ...language.binding import Binding
from ...language.constraint import Constraint
from ...language.lowering import written
from ...language.statement import Statement
from ...language.tracing import Tracer, image
from ...language.tree import Node, symbols_in
from ...linalg.programs.program import Unsuited
from ...linalg.programs.traced import MOST_ENTRIES, Traced, combined, joined, total


class Found(NamedTuple):
    """What a program gives: the unknowns, the norm of the residual, and the certificate's error."""

    point: Sequence[Traced]
    residual: Traced
    error: Traced
    #: For a Riccati equation, the closed loop.
    loop: Traced | None = None


class Block(NamedTuple):
    """A fit or an equation: Σ terms + constant."""

    terms: list[Term]
    constant: Traced

    def images(self, point: Sequence[Traced]) -> list[tuple[Any, Traced]]:
        """Each term's scale, and the rest of its value."""
        return [(term.scale, image(term, point[term.unknown])) for term in self.terms]

    def norm_bound(self) -> Traced:
        """An upper bound on the sum of the terms' norms."""
        program, sizes = self.constant.program, []
        for term in self.terms:
            steps = [step for step in term.chain.steps() if step.is_product]
            norms = [_bound(Traced.of(program, s.operand), s.kind == "entrywise") for s in steps]
            sizes.append((abs(term.scale), reduce(mul, norms or [Traced.of(program, 1.0)])))
        return combined(sizes)


def _bound(M: Traced, is_weight: bool) -> Traced:
    if (known := M.value) is None:
        return M.norm()
    return Traced.of(M.program, float(abs(known).max() if is_weight else np.linalg.norm(known, 2)))


class Structure(NamedTuple):
    """The unknowns' spaces, and the equations that they have not absorbed."""

    spaces: tuple[Space, ...]
    equations: list[Constraint]
    is_complex: bool

    @staticmethod
    def of(statement: Statement, binding: Binding, varying: Sequence[Node]) -> Structure:
        """The model's structure. Only a constraint without varying data is absorbed into a space.

        For example, X == t * X.T says that X is symmetric only while t is 1.
        """
        model, constraints = written(statement, binding), statement.constraints
        if model.linear is not None:
            raise Unsuited
        fixed = [k for k, c in enumerate(constraints) if not {*varying} & {*symbols_in(c._roots())}]
        system = assemble(model.spaces, [], None, [model.constraints[k] for k in fixed])
        absorbed = set(fixed) - {fixed[source] for source in system.sources if source >= 0}
        rest = [c for k, c in enumerate(constraints) if k not in absorbed]
        if -1 in system.sources or any(constraint._relation != "==" for constraint in rest):
            raise Unsuited
        if not all(space.dimension for space in system.spaces):
            raise Unsuited
        return Structure(system.spaces, rest, any(block.is_complex for block in model.blocks))


class TracedModel:
    """Fits and equations, in the unknowns of a `Structure`."""

    def __init__(self, statement: Statement, structure: Structure, tracer: Tracer) -> None:
        self.tracer, self.program = tracer, tracer.program
        equations = [
            Block(*tracer.split(tracer.difference(c._left, c._right, "")))
            for c in structure.equations
        ]
        self.fits = []
        for weight, E in statement.objective._squares if statement.objective else ():
            root, value = tracer.matrix(tracer(weight._node)).sqrt(), tracer(E._node)
            fixed = root.value
            value = tracer.scaled(value, root) if fixed is None else value.scaled(fixed.item())
            self.fits.append(Block(*tracer.split(value)))
        self.restate(structure.spaces, equations)
        blocks = self.fits + self.equations
        parts: list[Any] = [part for block in blocks for part in (block.constant, *block.terms)]
        has_complex_data = any(part.is_complex for part in parts)
        if structure.is_complex and not has_complex_data:
            raise Unsuited  # Only a function's value at this sample is complex.
        if not (blocks and all(block.terms for block in blocks)):
            raise Unsuited
        self.is_complex = has_complex_data or any(space.is_complex for space in self.spaces)

    def restate(self, spaces: tuple[Space, ...], equations: list[Block]) -> None:
        """Give the model its unknowns and equations."""
        self.spaces, self.equations = spaces, equations
        self.dimension = sum(space.dimension for space in spaces)
        self._bases: list[Traced] = []

    def values(self, point: Sequence[Traced]) -> list[Traced]:
        """The residual of each equation."""
        return [combined([*b.images(point), (1.0, b.constant)]) for b in self.equations]

    def rows(self, blocks: Sequence[Block]) -> int:
        """The number of real entries in some blocks."""
        return (1 + self.is_complex) * sum(block.constant.size for block in blocks)

    def matrix(self, block: Block) -> tuple[Traced, Traced]:
        """The real M and b for which the block is M x - b, at the coordinates x."""
        columns = []
        for index, (space, basis) in enumerate(zip(self.spaces, self.bases, strict=True)):
            members = basis.T.reshape(-1, *space.shape)
            images = [(t.scale, image(t, members)) for t in block.terms if t.unknown == index]
            zeros = Traced(self.program, np.zeros((space.dimension, block.constant.size), np.intp))
            columns.append((combined(images) if images else zeros).reshape(*zeros.shape).T)
        M, b = joined([columns]), -block.constant.reshape(-1, 1)
        if self.is_complex:
            return joined([[M.real], [M.imag]]), joined([[b.real], [b.imag]])
        return M, b

    @property
    def bases(self) -> list[Traced]:
        """For each unknown, an orthonormal basis of its space."""
        if not self._bases:
            if any(space.size * space.dimension > MOST_ENTRIES for space in self.spaces):
                raise Unsuited
            self._bases = [Traced.of(self.program, _basis(space)) for space in self.spaces]
        return self._bases

    def point(self, x: Traced) -> list[Traced]:
        """The unknowns that have these coordinates."""
        ends = np.cumsum([space.dimension for space in self.spaces])
        return [
            (basis @ x[end - space.dimension : end]).reshape(*space.shape)
            for space, basis, end in zip(self.spaces, self.bases, ends, strict=True)
        ]

    def gradient(self, blocks: Sequence[Block], images: Sequence[Traced]) -> list[Traced]:
        """The adjoint of the blocks' linear parts, as a map on the spaces."""
        pairs, found = list(zip(blocks, images, strict=True)), []
        for index, space in enumerate(self.spaces):
            parts = [
                (t.scale if t.conjugated else t.scale.conjugate(), image(t, Y, adjoint=True))
                for block, Y in pairs
                for t in block.terms
                if t.unknown == index
            ]
            G = combined(parts) if parts else Traced.of(self.program, space.zeros())
            found.append(self.projected(index, G))
        return found

    def projected(self, index: int, X: Traced) -> Traced:
        """The nearest member of an unknown's linear space."""
        space = self.spaces[index]
        if space.subspaces:
            basis = self.bases[index]
            return (basis @ (basis.conj().T @ X.reshape(-1, 1)).real).reshape(*space.shape)
        X = Traced(self.program, X.real.registers, X.imag.registers) if space.is_complex else X.real
        for holds, sign, is_conjugated in [
            (space.symmetric, 0.5, False),
            (space.skew, -0.5, False),
            (space.hermitian, 0.5, True),
        ]:
            if holds:
                X = combined([(0.5, X), (sign, X.T.conj() if is_conjugated else X.T)])
        return X


def _basis(space: Space) -> Any:
    is_plain = not (space.structure or space.is_complex)
    return np.eye(math.prod(space.shape)) if is_plain else space.basis()


def joint_norm(parts: Sequence[Traced]) -> Traced:
    """The Frobenius norm of several matrices taken together."""
    if len(parts) == 1:
        return parts[0].norm()
    return total([M.squares() for M in parts]).sqrt()
