"""The distance from a matrix plus one norm, or under one bound: a proximal map in closed form."""

from __future__ import annotations

from collections.abc import Iterator

from ....ir.answer import Answer
from ....ir.system import System
from ....linalg.dense import norm
from ...monitor import Monitor
from ...protocol import Estimate, Method, Settings, Solver
from .proximal_costs import prox_seconds
from .proximal_terms import ProximalTerm


class ThresholdingSolver(Solver):
    """With V the norm's argument, the objective is ‖V - centre‖² / (2 step) plus the norm."""

    unique = True

    def answers(self, system: System, monitor: Monitor) -> Iterator[Answer]:
        model = system.normalised
        (atom,), (space,) = model.atoms, model.spaces
        (term,), curvature = atom.block.terms, 2 * model.fit_norm**2
        (slope,) = model.adjoint(model.fits, [2 * fit.offset() for fit in model.fits])
        centre = atom.block.value([-(slope + sum(model.cost)) / curvature])
        step = abs(term.scale) ** 2 / curvature
        part = ProximalTerm.of_bound(model.bounds[0], 1.0) if model.bounds else None
        share = part.excess([centre], step)[1] if part else step
        V = atom.function.prox(centre, share * atom.weight) if share else centre
        X = space.project(term.preimage(V - atom.block.offset()))
        bound_multipliers = [share / step] * len(model.bounds)
        yield Answer([X], subgradients=[(centre - V) / step], bound_multipliers=bound_multipliers)


def _estimate(system: System, settings: Settings) -> Estimate | str:
    if len(system.atoms) != 1 or len(system.spaces) != 1 or not system.fits:
        return "the model is not a distance and one norm of one unknown"
    (atom,), (space,) = system.atoms, system.spaces
    if system.constraints or space.psd or any(bound.limit.terms for bound in system.bounds):
        return "there are other constraints"
    if not all(len(b.terms) == 1 and b.terms[0].is_bare for b in (*system.fits, atom.block)):
        return "the unknown has coefficients"
    offset = atom.block.terms[0].preimage(atom.block.offset())
    keeps_structure = not space.structure or (space.mirror and atom.function.is_transposable)
    if not keeps_structure or norm(offset - space.project(offset)):
        return f"thresholding would not keep {space.name} {space.structure or 'real'}"
    seconds = 1e-3 + 3 * prox_seconds(atom, system.is_complex)
    return Estimate(seconds, 8 * 4 * space.size, "the norm's proximal map")


THRESHOLDING = Method(
    "thresholding",
    "closed-form",
    "the distance from a matrix, plus one norm or under a bound on one",
    _estimate,
    lambda system, settings: ThresholdingSolver(),
    takes_functions="directly",
)
