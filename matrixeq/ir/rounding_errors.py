"""A block evaluated in extra precision, and how rounding errors in its data would change it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from ..linalg.dense import Array, norm
from ..linalg.double_double import (
    DoubleDouble,
    accurate_entrywise_product,
    accurate_product,
    accurate_sum,
)
from ..linalg.numerical_rank import possible_noise
from .affine import Affine, Point
from .coefficient import Coefficient
from .system import System
from .term import Term


class Step(NamedTuple):
    """One multiplication in a term or a constant."""

    side: Literal["left", "right", "entrywise"]
    factor: Array

    def __call__(self, Z: Array) -> Array:
        if self.side == "entrywise":
            return self.factor * Z
        return self.factor @ Z if self.side == "left" else Z @ self.factor

    def accurately(self, Z: DoubleDouble) -> DoubleDouble:
        """The same in extra precision."""
        if self.side == "left":
            return accurate_product(self.factor, Z)
        if self.side == "right":
            return accurate_product(self.factor.T, Z.mapped(np.transpose)).mapped(np.transpose)
        if (
            self.factor.ndim == 0
            and not self.factor.imag
            and abs(np.frexp(self.factor.real)[0]) == 0.5
        ):
            return Z.mapped(lambda M: self.factor * M)  # A power of two.
        return accurate_entrywise_product(self.factor, Z)

    def adjoint(self) -> Step:
        """The step that multiplies by the adjoint."""
        factor = self.factor.conj()
        return Step(self.side, factor if self.side == "entrywise" else factor.T)


class Path(NamedTuple):
    """A matrix, and the multiplications that make one addend of a block from it."""

    start: Array
    steps: Sequence[Step]


def accurate_value(block: Affine, point: Point, minus: Array | None = None) -> Array:
    """``block.value(point) - minus``, rounded only once."""
    addends = [part for path in _paths(block, point) for part in _followed(path)]
    return accurate_sum([np.zeros(block.shape) if minus is None else -minus, *addends]).high


def accurate_adjoint(model: System, images: Sequence[Array]) -> list[Array]:
    """``model.adjoint(model.blocks, images)``, rounded only once."""
    addends = [[space.zeros()] for space in model.spaces]
    for term, path in _adjoint_paths(model, images):
        addends[term.unknown] += _followed(path).mapped(term.flip.__call__)
    # Both halves are projected, since the projection may cancel most of the sum.
    pairs = zip(model.spaces, map(accurate_sum, addends), strict=True)
    return [space.project(total.high) + space.project(total.low) for space, total in pairs]


class Perturbation:
    """Random relative changes of size 1 in every entry of a model's data. Each use draws anew.

    Parameters
    ----------
    doubts_tiny_entries
        Whether an entry that may be rounding noise changes by as much as the large ones do.
    """

    def __init__(self, model: System, doubts_tiny_entries: bool = False) -> None:
        self._model, self._doubts_tiny_entries = model, doubts_tiny_entries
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
            noise = Step(step.side, self._sizes(step) * self._draw(step.factor.shape))
            Z, change = step(Z), step(change) + noise(Z)
        return change

    def _sizes(self, step: Step) -> Array:
        sizes = np.abs(step.factor)
        if self._doubts_tiny_entries:
            is_noise = possible_noise(sizes, self._model.rounding)
            sizes = np.where(is_noise, sizes.max(initial=0.0), sizes)
        if self._model.compression and step.side != "entrywise":
            # A QR compression errs by a share of each column, also where its triangle has zeros.
            along = int(sizes.shape[0] < sizes.shape[1])
            sizes = np.broadcast_to(sizes.max(axis=along, keepdims=True), sizes.shape)
        return sizes

    def _draw(self, shape: tuple[int, ...]) -> Array:
        return self._generator.standard_normal(shape)


def without_cancellation(term: Term, Z: Array, adjoint: bool = False) -> Array:
    """The term or its adjoint at Z, with every coefficient replaced by its absolute value."""
    steps = [Step(step.side, np.abs(step.factor)) for step in _steps(term)]
    Z = Z if adjoint else term.flip(Z)
    for step in map(Step.adjoint, steps[::-1]) if adjoint else steps:
        Z = step(Z)
    return term.flip(Z) if adjoint else Z


def _followed(path: Path) -> DoubleDouble:
    Z = DoubleDouble.of(path.start)
    for step in path.steps:
        Z = step.accurately(Z)
    return Z


def _paths(block: Affine, point: Point) -> list[Path]:
    paths = [Path(term.flip(point[term.unknown]), _steps(term)) for term in block.terms]
    return paths + _constant_paths(block.constant)


def _adjoint_paths(model: System, images: Sequence[Array]) -> Iterator[tuple[Term, Path]]:
    for block, Y in zip(model.blocks, images, strict=True):
        for term in block.terms:
            yield term, Path(Y, [step.adjoint() for step in reversed(_steps(term))])


def _steps(term: Term) -> list[Step]:
    steps = [Step("entrywise", np.array(term.scale))]
    for stage in term.chain.stages:
        steps += [Step("left" if is_left else "right", _dense(M)) for M, is_left in stage.factors()]
        steps += [] if stage.weight is None else [Step("entrywise", stage.weight)]
    return steps


def _constant_paths(constant: Coefficient | None) -> list[Path]:
    paths = []
    for part in constant.addends if constant else []:
        first, *later = [*map(_dense, part.factors)] or [np.eye(part.shape[0])]
        steps = [Step("right", M) for M in later] + [Step("entrywise", np.array(part.scale))]
        paths.append(Path(first, steps))
    return paths


def _dense(factor: Any) -> Array:
    return Coefficient.of(factor).dense()
