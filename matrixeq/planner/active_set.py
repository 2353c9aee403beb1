"""The optimality conditions of a model with inequalities, differentiated at its answer.

An active entry becomes an equation. For a cone with value V and multiplier S, let V - S have the
eigenvectors P for its eigenvalues v > 0, and N for its eigenvalues -s < 0. The derivative of the
projection on the cone (Sun and Sun, 2002) requires Nᴴ dV N = 0, and adds the curvature
‖√s Nᴴ dV P / √v‖² to the objective. So the conditions are those of a linear model, and the same
model with its constants is a semismooth Newton step, which refines the answer first.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..errors import GradientError
from ..ir.affine import Affine, Point
from ..ir.conic_models import admissible, between
from ..ir.magnitudes import capped_sizes
from ..ir.system import System
from ..linalg.cones import hermitian_part
from ..linalg.dense import Array, inner, joint_norm, norm, probe
from ..linalg.tolerances import ACCURATE_CONDITIONS, FEW_DIGITS, KINK
from ..methods.conic.face_minres import Face, FaceSolver
from ..methods.protocol import Settings
from .adjoint import Linearisation, Optimum, objective_gradient, optimum

#: Newton's method doubles the digits in each step, once it has found the active set.
_MOST_STEPS = 8

AT_A_KINK = (
    "The answer has no derivative here, or none that double precision can find: an inequality "
    "only just binds, or the model has other solutions. Move the data a little, or add a small "
    "sum_squares penalty."
)


class _Entries:
    """An entrywise inequality, split into its active entries and the others."""

    def __init__(self, block: Affine, V: Array, S: Array, is_variable: Array) -> None:
        """V is the value and S the multiplier, each divided by its scale.

        `is_variable` marks the entries that depend on the unknowns.
        """
        Z = (V - S).real
        self.gap = float(np.abs(Z[is_variable]).min(initial=math.inf))
        self.error = norm((V.real - np.maximum(Z, 0))[is_variable])
        # Of two symmetric entries (i, j) and (j, i), one may have the whole multiplier and the
        # other none. Both count as active, and Newton's step divides the multiplier.
        self._is_active = is_variable & (Z < KINK)
        self.fits: list[Affine] = []
        self.equations = [block.weighted(1.0 * self._is_active)] if self._is_active.any() else []

    def multiplier(self, point: Point, Y: Array | None) -> Array:
        """The inequality's multiplier, from an answer to the linear model."""
        return self._is_active * (0.0 if Y is None else Y.real)


class _Cone:
    """A cone, split by the eigenvectors of V - S."""

    def __init__(self, block: Affine, V: Array, S: Array, ratio: float) -> None:
        """V and S are each divided by a scale. `ratio` is S's scale divided by V's."""
        values, U = np.linalg.eigh(hermitian_part(V - S))
        count, self._shape = int((values < KINK).sum()), block.shape
        self.gap = float(np.abs(values).min(initial=math.inf))
        self.error = norm(V - (U * np.maximum(values, 0)) @ U.conj().T)
        self.face = Face(U, ratio * abs(values[:count]), values[count:])
        self._N, self._P = U[:, :count], U[:, count:] / np.sqrt(self.face.values)
        self._block, self._weighted_N = block, self._N * np.sqrt(self.face.multipliers)
        self.fits = [between(self._weighted_N, block, self._P)] if 0 < count < len(U) else []
        self.equations = [between(self._N, block, self._N)] if count else []

    def multiplier(self, point: Point, Y: Array | None) -> Array:
        """The cone's multiplier, from an answer to the linear model with or without constants."""
        total = np.zeros(self._shape) if Y is None else self._N @ Y @ self._N.conj().T
        for fit in self.fits:
            total = total + 2 * self._weighted_N @ fit.apply(point) @ self._P.conj().T
        return hermitian_part(total)

    def constant_multiplier(self) -> Array | float:
        """The part of the multiplier that comes from the constant of the curvature term."""
        parts = [2 * self._weighted_N @ fit.offset() @ self._P.conj().T for fit in self.fits]
        return hermitian_part(parts[0]) if parts else 0.0

    def curvature(self, direction: Point, Y: Array) -> tuple[float, float]:
        """⟨Y, F Fᴴ⟩ and ‖F‖², for F = Nᴴ dV P / √v along the direction.

        The first is the curvature that a multiplier Y of the face gives, and the second its scale.
        """
        F = self._N.conj().T @ self._block.apply(direction) @ self._P
        return inner(Y, F @ F.conj().T), norm(F) ** 2


class ActiveSet(Linearisation):
    """The linearisation of a normalised model that has an objective and inequalities.

    Multipliers are listed in the order of the model's constraints.
    """

    def __init__(
        self, model: System, point: Point, multipliers: Sequence[Array] | None, settings: Settings
    ) -> None:
        self._conic, self._settings, self.point = model, settings, point
        self._psd_unknowns = [k for k, space in enumerate(model.spaces) if space.psd]
        self._blocks = [
            *model.constraints,
            *(Affine.unknown(k, model.spaces[k].shape) for k in self._psd_unknowns),
        ]
        zeros = [np.zeros(block.shape) for block in model.constraints]
        self._multipliers = admissible(model, zeros if multipliers is None else multipliers)
        slope = self._lagrangian_gradient()
        self._multipliers += [-slope[k] for k in self._psd_unknowns]
        for step in range(_MOST_STEPS):
            error, gap = self._linearise()
            if error <= ACCURATE_CONDITIONS and gap > max(KINK, error / math.sqrt(FEW_DIGITS)):
                return
            if (step and error <= KINK * math.sqrt(FEW_DIGITS)) or not self._newton_step():
                break
        raise GradientError(AT_A_KINK)

    def multipliers(self) -> Sequence[Array]:
        return self._multipliers[: len(self._conic.constraints)]

    def restored(self, found: Optimum) -> list[Array]:
        return self._all_multipliers(found)[: len(self._conic.constraints)]

    def ambiguity_of_inequalities(self) -> list[Array] | None:
        """A change in the active inequalities' multipliers that preserves stationarity, or None.

        Raises GradientError if the cones' curvature depends on that change, as there is then no
        derivative.
        """
        if not self._conic.constraints:
            return None
        count = len(self._conic.equations)
        drawn = [np.zeros(block.shape) for block in self._conic.equations]
        for k, part in enumerate(self._parts):
            for block in part.equations:
                Y = probe(block.shape, self._conic.is_complex, k)
                drawn.append(hermitian_part(Y) if isinstance(part, _Cone) else Y.real)
        if (null := self._null_part(drawn)) is None:
            return None
        direction, faces = self.random_direction(), iter(null[count:])
        pairs = [(part, next(faces)) for part in self._parts if part.equations]
        curvatures = [part.curvature(direction, Y) for part, Y in pairs if isinstance(part, _Cone)]
        curvature, scale = np.sum([(0.0, 0.0), *curvatures], axis=0)
        if abs(curvature) > FEW_DIGITS * scale and joint_norm(direction) > FEW_DIGITS:
            raise GradientError(
                "Gradients do not cover a cone that the constraints only touch, as its multiplier "
                "is then not unique. Leave the cone some room, or remove its zero rows."
            )
        return self.restored(Optimum(self._conic.zeros(), null))

    def _lagrangian_gradient(self) -> list[Array]:
        """The gradient of the Lagrangian, with the multipliers that are known so far."""
        model, blocks = self._conic, self._blocks[: len(self._multipliers)]
        parts = objective_gradient(model, self.point), model.adjoint(blocks, self._multipliers)
        return [G + Y for G, Y in zip(*parts, strict=True)]

    def _linearise(self) -> tuple[float, float]:
        """Build the linear model at the current point and multipliers.

        Returns the residual of the optimality conditions, and the margin of strict complementarity.
        """
        model, point, count = self._conic, self.point, len(self._conic.equations)
        size = math.hypot(*map(max, map(norm, point), capped_sizes(model))) or 1.0
        fitted = sum(fit.norm * size + fit.offset_norm for fit in model.fits)
        slope = 2 * model.fit_norm * fitted + joint_norm(model.cost)
        errors = [
            joint_norm(self._lagrangian_gradient()) / max(slope, joint_norm(self._multipliers))
        ]
        errors += [norm(block.value(point)) / size for block in model.equations]
        entrywise = [True] * len(model.inequalities) + [False] * len(model.cones)
        entrywise += [model.spaces[k].diagonal for k in self._psd_unknowns]
        self._parts: list[_Entries | _Cone] = []
        for block, Y, is_entrywise in zip(
            self._blocks[count:], self._multipliers[count:], entrywise, strict=True
        ):
            V, S = block.value(point) / size, Y / -slope
            if is_entrywise:
                is_variable = block.apply([s.random(k) for k, s in enumerate(model.spaces)]) != 0
                self._parts.append(_Entries(block, V, S, is_variable))
            else:
                self._parts.append(_Cone(block, V, S, slope / size))
        self._model = replace(
            model,
            spaces=tuple(replace(space, psd=False) for space in model.spaces),
            fits=(*model.fits, *(fit for part in self._parts for fit in part.fits)),
            equations=(*model.equations, *(b for part in self._parts for b in part.equations)),
            inequalities=(),
            cones=(),
            sources=(),
            presolve_checks=(),
        )
        self._shortcut, own = None, self._parts[len(self._parts) - len(self._psd_unknowns) :]
        faces = {
            k: p.face for k, p in zip(self._psd_unknowns, own, strict=True) if isinstance(p, _Cone)
        }
        if model.fits and faces and len(faces) == len(own) and not model.cones:
            self._shortcut = FaceSolver(faces, self._model.fit_norm, self._model.normalised).answer
        errors += [part.error for part in self._parts]
        return max(errors), min(part.gap for part in self._parts)

    def _newton_step(self) -> bool:
        if (found := optimum(self._model, self._settings, self._shortcut)) is None:
            return False
        self.point, self._multipliers = found.point, self._all_multipliers(found)
        for k, part in enumerate(self._parts, len(self._conic.equations)):
            if isinstance(part, _Cone):
                self._multipliers[k] = self._multipliers[k] + part.constant_multiplier()
        return True

    def _all_multipliers(self, found: Optimum) -> list[Array]:
        count = len(self._conic.equations)
        rest = iter(found.multipliers[count:])
        return [
            *found.multipliers[:count],
            *(p.multiplier(found.point, next(rest) if p.equations else None) for p in self._parts),
        ]
