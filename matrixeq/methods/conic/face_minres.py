"""The linearised conditions of a fit in semidefinite unknowns, by MINRES.

In the eigenvectors of an unknown, its face only fixes some entries at zero, and its curvature only
weights others. So the first needs no multiplier, and the second is removed by a diagonal scaling.
MINRES is due to Paige and Saunders (1975).
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, minres

from ...ir.affine import Affine
from ...ir.answer import Answer
from ...ir.system import System
from ...linalg.dense import Array, flattened, power_of_two, unflattened

#: MINRES stops at this backward error, which is well within the certificate's tolerance.
_AIM = 1e-13

_MOST_STEPS = 2000


class Face(NamedTuple):
    """The eigenvectors of an unknown: first those of its multiplier, then those of its value."""

    vectors: Array
    multipliers: Array
    values: Array


def answer_on_faces(faces: Mapping[int, Face], fit_norm: float, model: System) -> Answer:
    """The answer to a normalised model whose last fits and equations are those of the faces.

    `fit_norm` is that of the fits before they were normalised, as the faces have those units.
    """
    bound = {k: face for k, face in faces.items() if len(face.multipliers)}
    fits = model.fits[: len(model.fits) - sum(len(face.values) > 0 for face in bound.values())]
    equations = model.equations[: len(model.equations) - len(bound)]
    frames = {k: (face.vectors, face.vectors.conj().T) for k, face in faces.items()}
    scalings: list[Array | float] = [1.0] * len(model.spaces)
    curvatures: list[Array | float] = [0.0] * len(model.spaces)
    for k, face in faces.items():
        count, curvature = len(face.multipliers), np.zeros(face.vectors.shape)
        curvature[:count, count:] = face.multipliers[:, None] / face.values
        curvature = (curvature + curvature.T) / power_of_two(fit_norm) ** 2
        scaling = (curvature + _hessian_diagonal(fits, k, face.vectors)) ** -0.5
        scaling[:count, :count] = 0
        scalings[k], curvatures[k] = scaling, curvature * scaling**2
    shapes = [space.shape for space in model.spaces] + [block.shape for block in equations]
    blocks, split, dtype = (
        fits + equations,
        len(model.spaces),
        complex if model.is_complex else float,
    )

    def parts(z: Array) -> list[Array]:
        return unflattened(z.view(dtype), shapes)

    def vector(arrays: list[Array]) -> Array:
        return flattened(arrays).astype(dtype, copy=False).view(float)

    def point_of(Zs: list[Array]) -> list[Array]:
        return [
            frames[k][0] @ (Z * scalings[k]) @ frames[k][1] if k in frames else Z
            for k, Z in enumerate(Zs[:split])
        ]

    def rotated(slope: list[Array]) -> list[Array]:
        return [
            (frames[k][1] @ G @ frames[k][0]) * scalings[k] if k in frames else G
            for k, G in enumerate(slope)
        ]

    def conditions(z: Array) -> Array:
        point = model.project(point_of(Zs := parts(z)))
        slope = model.adjoint(blocks, [*(2 * fit.apply(point) for fit in fits), *Zs[split:]])
        top = [G + D * Z for G, D, Z in zip(rotated(slope), curvatures, Zs, strict=False)]
        return vector([*top, *(block.apply(point) for block in equations)])

    slope = model.adjoint(fits, [2 * fit.offset() for fit in fits])
    slope = [G + C for G, C in zip(slope, model.cost, strict=True)] if model.cost else slope
    side = -vector([*rotated(slope), *(block.offset() for block in equations)])
    operator = LinearOperator((len(side), len(side)), conditions, dtype=float)
    unit = power_of_two(float(np.abs(side).max()))
    Zs = parts(unit * minres(operator, side / unit, rtol=_AIM, maxiter=_MOST_STEPS)[0])
    point = model.project(point_of(Zs))
    slope = model.adjoint(blocks, [*(2 * fit.value(point) for fit in fits), *Zs[split:]])
    slope = [G + C for G, C in zip(slope, model.cost, strict=True)] if model.cost else slope
    on_faces = [-block.apply(slope) for block in model.equations[len(equations) :]]
    return Answer(point, [*Zs[split:], *on_faces])


def _hessian_diagonal(fits: tuple[Affine, ...], unknown: int, U: Array) -> Array:
    """About the diagonal of the fits' Hessian in the basis U, taking each term by itself."""
    total = np.zeros(U.shape)
    for term in (term for fit in fits for term in fit.terms if term.unknown == unknown):
        if (stage := term.product) and not term.conjugated:
            rows, columns = (np.sum(abs(M.times(U)) ** 2, 0) for M in (stage.left, stage.right.H))
            total += abs(term.scale) ** 2 * np.outer(rows, columns)
        else:
            total += term.norm**2
    return total + total.T + (1e-3 * total.max() or 1.0)
