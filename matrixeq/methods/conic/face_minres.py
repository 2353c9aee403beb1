"""The linearised conditions of a fit in semidefinite unknowns, by MINRES.

In the basis of an unknown's eigenvectors, its face of the cone fixes some entries at zero, and the
cone's curvature weights others. So the face needs no multiplier, and a diagonal scaling removes the
curvature. MINRES is due to Paige and Saunders (1975).
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, minres

from ...ir.affine import Affine
from ...ir.answer import Answer
from ...ir.system import System
from ...linalg.cones import hermitian_part
from ...linalg.dense import Array, flattened, power_of_two, unflattened
from ...linalg.tolerances import FEW_DIGITS

#: MINRES stops at this backward error, which is well within the certificate's tolerance.
_AIM = 1e-13

#: A guard against stagnation. The certificate judges whatever MINRES has reached by then.
_MOST_STEPS = 2000

#: Forming the Gram matrix of so many equations takes no longer than the steps that it saves.
_FEW_EQUATIONS = 200


class Face(NamedTuple):
    """The eigenvectors of an unknown: first those of its multiplier, then those of its value."""

    vectors: Array
    multipliers: Array
    values: Array


class FaceSolver:
    """For a normalised model whose last fits and equations are those of the faces.

    `fit_norm` is that of the fits before they were normalised, as the faces have those units.
    """

    def __init__(self, faces: Mapping[int, Face], fit_norm: float, model: System) -> None:
        bound = [face for face in faces.values() if len(face.multipliers)]
        self._fit_count = len(model.fits) - sum(len(face.values) > 0 for face in bound)
        self._model, self._fits = model, model.fits[: self._fit_count]
        self._equations = model.equations[: len(model.equations) - len(bound)]
        self._frames = {k: (face.vectors, face.vectors.conj().T) for k, face in faces.items()}
        self._scalings: dict[int, Array] = {}
        self._curvatures: list[Array | float] = [0.0] * len(model.spaces)
        for k, face in faces.items():
            count, curvature = len(face.multipliers), np.zeros(face.vectors.shape)
            curvature[:count, count:] = face.multipliers[:, None] / face.values
            curvature = (curvature + curvature.T) / power_of_two(fit_norm) ** 2
            scaling = (curvature + _hessian_diagonal(self._fits, k, face.vectors)) ** -0.5
            scaling[:count, :count] = 0
            self._scalings[k], self._curvatures[k] = scaling, curvature * scaling**2
        self._shapes = [part.shape for part in model.spaces + self._equations]
        self._dtype = complex if model.is_complex else float

    def answer(self, model: System) -> Answer:
        """The answer for the constants and the cost of a model with this operator."""
        fits, count = model.fits[: self._fit_count], len(self._equations)
        equations, cost = model.equations[:count], model.cost or model.zeros()

        def slope(images: list[Array], multipliers: list[Array]) -> list[Array]:
            parts = model.adjoint(fits + equations, [*(2 * R for R in images), *multipliers])
            return [G + C for G, C in zip(parts, cost, strict=True)]

        top = slope([fit.offset() for fit in fits], [np.zeros(b.shape) for b in equations])
        side = -self._vector([*self._rotated(top), *(block.offset() for block in equations)])
        shape, unit = (len(side), len(side)), power_of_two(float(np.abs(side).max()))
        K, M = (LinearOperator(shape, f, dtype=float) for f in (self._apply, self._precondition))
        parts = self._parts(unit * minres(K, side / unit, M=M, rtol=_AIM, maxiter=_MOST_STEPS)[0])
        point, multipliers = self._point(parts), parts[len(model.spaces) :]
        rest = slope([fit.value(point) for fit in fits], multipliers)
        return Answer(point, [*multipliers, *(-b.apply(rest) for b in model.equations[count:])])

    def _apply(self, z: Array) -> Array:
        point = self._point(parts := self._parts(z))
        images = [*(2 * fit.apply(point) for fit in self._fits), *parts[len(point) :]]
        slope = self._rotated(self._model.adjoint(self._fits + self._equations, images))
        top = [G + D * Z for G, D, Z in zip(slope, self._curvatures, parts, strict=False)]
        return self._vector([*top, *(block.apply(point) for block in self._equations)])

    def _precondition(self, z: Array) -> Array:
        start = len(z) - len(self._schur_inverse)
        return np.concatenate([z[:start], self._schur_inverse @ z[start:]])

    @cached_property
    def _schur_inverse(self) -> Array:
        """The inverse of the scaled equations' Gram matrix, if they are few.

        For a nearest matrix, MINRES then needs three steps (Murphy, Golub and Wathen, 2000).
        """
        model, shapes = self._model, [block.shape for block in self._equations]
        count = (1 + model.is_complex) * sum(block.size for block in self._equations)
        if not 0 < count <= _FEW_EQUATIONS:
            return np.zeros((0, 0))
        units = (unflattened(row.view(self._dtype), shapes) for row in np.eye(count))
        E = np.array(
            [self._vector(self._rotated(model.adjoint(self._equations, Y))) for Y in units]
        )
        values, U = np.linalg.eigh(E @ E.T)
        inverse: Array = (U / np.where(values > FEW_DIGITS**2 * values[-1], values, 1.0)) @ U.T
        return inverse

    def _parts(self, z: Array) -> list[Array]:
        return unflattened(z.view(self._dtype), self._shapes)

    def _vector(self, arrays: list[Array]) -> Array:
        return flattened(arrays).astype(self._dtype, copy=False).view(float)

    def _point(self, parts: list[Array]) -> list[Array]:
        point = parts[: len(self._model.spaces)]
        for k, (U, Uh) in self._frames.items():
            point[k] = U @ (point[k] * self._scalings[k]) @ Uh
        return self._model.project(point)

    def _rotated(self, slope: list[Array]) -> list[Array]:
        slope = list(slope)
        for k, (U, Uh) in self._frames.items():
            slope[k] = hermitian_part(Uh @ slope[k] @ U) * self._scalings[k]
        return slope


def _hessian_diagonal(fits: tuple[Affine, ...], unknown: int, U: Array) -> Array:
    """About the diagonal of the fits' Hessian in the basis U, taking each term by itself."""
    total = np.zeros(U.shape)
    for term in (term for fit in fits for term in fit.terms if term.unknown == unknown):
        if (stage := term.product) and not term.conjugated:
            rows, columns = (np.sum(abs(M.times(U)) ** 2, 0) for M in (stage.left, stage.right.H))
            total += abs(term.scale) ** 2 * np.outer(rows, columns)
        else:
            total += term.norm**2
    return np.maximum(total + total.T, 1e-3 * total.max() or 1.0)
