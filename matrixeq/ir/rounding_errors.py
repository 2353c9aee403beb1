"""A block evaluated in extra precision, and how rounding errors in its data would change it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..linalg.dense import Array, norm
from ..linalg.double_double import (
    DoubleDouble,
    accurate_entrywise_product,
    accurate_product,
    accurate_sum,
)
from ..linalg.numerical_rank import possible_noise
from .affine import Affine, Point
from .coefficient import Coefficient, Factor, with_entries
from .kronecker_product import KroneckerProduct
from .operator import Step
from .system import System
from .term import Term


class Path(NamedTuple):
    """One addend of a block, as a starting matrix and the steps that are applied to it."""

    start: Array
    steps: Sequence[Step]


def accurate_value(block: Affine, point: Point, minus: Array | None = None) -> Array:
    """``block.value(point) - minus``, rounded only once."""
    addends = [part for path in _paths(block, point) for part in _accurate_path(path)]
    return accurate_sum([np.zeros(block.shape) if minus is None else -minus, *addends]).high


def accurate_adjoint(model: System, images: Sequence[Array]) -> list[Array]:
    """``model.adjoint(model.blocks, images)``, rounded only once."""
    addends = [[space.zeros()] for space in model.spaces]
    for term, path in _adjoint_paths(model, images):
        addends[term.unknown] += _accurate_path(path).mapped(term.flip.__call__)
    # Both halves are projected, since the projection may cancel most of the sum.
    pairs = zip(model.spaces, map(accurate_sum, addends), strict=True)
    return [space.project(total.high) + space.project(total.low) for space, total in pairs]


class Perturbation:
    """Random relative changes of size 1 in every entry of a model's data. Each use draws anew.

    Parameters
    ----------
    treats_tiny_as_noise
        Whether an entry that may be rounding noise changes by as much as the large ones do.
    """

    def __init__(self, model: System, treats_tiny_as_noise: bool = False) -> None:
        self._model, self._treats_tiny_as_noise = model, treats_tiny_as_noise
        self._generator = np.random.default_rng(0x9E3779B97F4A7C15)

    def of_terms(self, point: Point) -> list[Array]:
        """The first-order change in each block's linear part."""
        return [
            sum(map(self._change, _paths(block.with_offset(None), point)), np.zeros(block.shape))
            for block in self._model.blocks
        ]

    def of_constants(self) -> list[Array]:
        """The first-order change in each block's constant."""
        changes = []
        for block in self._model.blocks:
            change = np.zeros(block.shape)
            if self._model.compression:
                change += norm(block.offset()) * self._draw(block.shape) / block.size**0.5
            for path in _constant_paths(block.constant):
                change = change + self._change(path, path.start * self._draw(path.start.shape))
            changes.append(change)
        return changes

    def of_adjoint(self, images: Sequence[Array]) -> list[Array]:
        """The first-order change in the adjoint of all blocks together."""
        point = self._model.zeros()
        for term, path in _adjoint_paths(self._model, images):
            point[term.unknown] = point[term.unknown] + term.flip(self._change(path))
        return self._model.project(point)

    def _change(self, path: Path, change: Array | None = None) -> Array:
        Z, change = path.start, np.zeros(path.start.shape) if change is None else change
        for step in path.steps:
            change = step(change)
            if step.is_product:
                change = change + self._noise(step)(Z)
            Z = step(Z)
        return change

    def _noise(self, step: Step) -> Step:
        """The step with its factor replaced by a random perturbation of that factor."""
        is_compressed = self._model.compression and step.kind != "entrywise"
        noise = abs(step.operand)
        sizes = noise.data if sp.issparse(noise) else noise
        if self._treats_tiny_as_noise:
            is_noise = possible_noise(sizes, self._model.rounding)
            sizes = np.where(is_noise, sizes.max(initial=0.0), sizes)
        if sp.issparse(noise):
            noise.data = sizes * self._draw(sizes.shape)
            return Step(step.kind, noise)
        if is_compressed:
            # QR has a columnwise backward error, which also affects the zeros of its triangle.
            along = int(sizes.shape[0] < sizes.shape[1])
            sizes = np.broadcast_to(sizes.max(axis=along, keepdims=True), sizes.shape)
        return Step(step.kind, sizes * self._draw(sizes.shape))

    def _draw(self, shape: tuple[int, ...]) -> Array:
        return self._generator.standard_normal(shape)


def without_cancellation(term: Term, Z: Array, adjoint: bool = False) -> Array:
    """The term or its adjoint at Z, with every coefficient replaced by its absolute value."""
    Z = Z if adjoint else term.flip(Z)
    for step in _steps(term, adjoint):
        Z = step.mapped(abs)(Z)
    return term.flip(Z) if adjoint else Z


def _accurate_path(path: Path) -> DoubleDouble:
    Z = DoubleDouble.of(path.start)
    for step in path.steps:
        Z = _accurately(step, Z)
    return Z


def _accurately(step: Step, Z: DoubleDouble) -> DoubleDouble:
    kind, M = step
    if kind == "left":
        return accurate_product(M, Z)
    if kind == "right":
        return accurate_product(M.T, Z.mapped(np.transpose)).mapped(np.transpose)
    is_exact = not step.is_product or (
        M.ndim == 0 and not M.imag and abs(np.frexp(M.real)[0]) == 0.5  # A power of two.
    )
    return Z.mapped(step.__call__) if is_exact else accurate_entrywise_product(M, Z)


def _paths(block: Affine, point: Point) -> list[Path]:
    paths = [Path(term.flip(point[term.unknown]), _steps(term)) for term in block.terms]
    return paths + _constant_paths(block.constant)


def _adjoint_paths(model: System, images: Sequence[Array]) -> Iterator[tuple[Term, Path]]:
    for block, Y in zip(model.blocks, images, strict=True):
        for term in block.terms:
            yield term, Path(Y, _steps(term, adjoint=True))


def _steps(term: Term, adjoint: bool = False) -> list[Step]:
    steps = [part for step in term.chain.steps(adjoint) for part in _with_entries(step)]
    scaling = Step("entrywise", np.array(term.scale.conjugate() if adjoint else term.scale))
    return [*steps, scaling] if adjoint else [scaling, *steps]


def _with_entries(step: Step) -> list[Step]:
    """The step as steps with explicit factors. A Kronecker product gives one for each factor."""
    M, turn = step.operand, Step("transpose")
    if not isinstance(M, KroneckerProduct):
        return [step.mapped(with_entries)]
    if step.kind == "right":
        return [turn, *_with_entries(Step("left", M.T)), turn]
    steps = []
    for part in M.parts:
        steps += [Step("reshape", (part.shape[1], -1)), Step("left", part.dense()), turn]
    return [*steps, Step("reshape", (-1, M.shape[0])), turn]


def _constant_paths(constant: Coefficient | None) -> list[Path]:
    paths = []
    for part in constant.addends if constant else []:
        first, *later = [*map(_dense, part.factors)] or [np.eye(part.shape[0])]
        steps = [Step("right", M) for M in later] + [Step("entrywise", np.array(part.scale))]
        paths.append(Path(first, steps))
    return paths


def _dense(factor: Factor) -> Array:
    return Coefficient.of(factor).dense()
