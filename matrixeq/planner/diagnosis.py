"""Error messages for a model that has been proved to have no solution."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from ..certify.certificate import Certificate
from ..certify.low_rank_checks import eigenvalue_range
from ..errors import NoSolutionError
from ..ir.affine import Point
from ..ir.low_rank_points import WIDEST, as_low_rank, width
from ..ir.spectra import instability, spectra
from ..ir.system import System
from ..linalg.cones import least_eigenvalue
from ..linalg.dense import Array, joint_norm, norm

#: A part of a certificate below this share of its norm is solver noise, and is not named.
_NEGLIGIBLE_SHARE = 1e-6


def infeasible(system: System, nearest: Point, multipliers: Sequence[Array]) -> NoSolutionError:
    """The error for constraints that these multipliers prove infeasible."""
    conflicting = _conflicting(system, multipliers)
    structures = [
        f"{space.name} {'positive semidefinite' if space.psd else space.structure or 'real'}"
        for space in system.spaces
        if space.structure or (system.is_complex and not space.is_complex)
    ]
    given = f" with {' and '.join(structures)}" if structures else ""
    equations = replace(system, fits=(), cost=())
    verdict = _conflict(conflicting, given)
    if not system.is_linear:
        cause = instability(equations)
        remedy = "Relax a constraint, or fit the equations with mq.lstsq(..., subject_to=...)."
        return NoSolutionError(f"{verdict}{f': {cause}' if cause else ''}. {remedy}")
    cause = found.collision if (found := spectra(equations)) else None
    residual = joint_norm(block.value(nearest) for block in system.equations)
    size = "least residual" if len(system.equations) == 1 else "residual near"
    if cause or len(conflicting) == 1:
        verdict += f": {cause}, and" if cause else ":"
        verdict += " the right side lies outside its range"
    return NoSolutionError(
        f"{verdict} ({size} {residual:.3g}). "
        "Use mq.lstsq(...) for the least-squares solution of least norm."
    )


def outside_inequalities(system: System, point: Point, failed: Certificate) -> NoSolutionError:
    """The error for equations whose only solution breaks an inequality."""
    subject = "The equations have"
    if len(system.equations) == 1:
        subject = f"{system.equations[0].label} has"
    for space, X in zip(system.spaces, point, strict=True):
        if space.psd and (least := least_eigenvalue(X)) < -failed.tol * norm(X):
            cause = instability(system)
            return NoSolutionError(
                f"{subject} no positive semidefinite solution: {f'{cause}, and ' if cause else ''}"
                f"the only {space.name} that satisfies it has the eigenvalue {least:.6g}. Drop psd "
                f"to get that {space.name}, or use mq.lstsq(...) for the best semidefinite fit."
            )
    broken = "; ".join(check.name for check in failed.checks if not check.ok)
    return NoSolutionError(
        f"{subject} only one solution, and it breaks {broken}. Drop that constraint, or use "
        "mq.lstsq(..., subject_to=...) for the best fit that keeps it."
    )


def unbounded(system: System, ray: Point) -> NoSolutionError:
    """The error for an objective that is unbounded along the recession direction `ray`."""
    pairs = zip(system.spaces, ray, strict=True)
    names = [space.name for space, D in pairs if norm(D) > _NEGLIGIBLE_SHARE * joint_norm(ray)]
    side = "below" if system.reporting.sign > 0 else "above"
    return NoSolutionError(
        f"The objective is unbounded {side}: {' and '.join(names)} can grow for ever without "
        "breaking a constraint. Add a bound, or a sum_squares term, or check the objective's sign."
    )


def not_definite(failed: Certificate) -> NoSolutionError:
    """The error for equations whose only solution leaves a strict cone singular."""
    check = failed.failures[0]
    return NoSolutionError(
        f"The equations have only one solution, and to working precision it lacks the "
        f"{check.name}: {check.detail}. Write >> 0 if a singular matrix will do."
    )


def not_strictly_feasible(homogenised: System, farkas: Sequence[Array] | None) -> NoSolutionError:
    """The error for strict inequalities that cannot all hold.

    It does not name the bound on the homogenising variable, which the user never wrote.
    """
    labels = [block.label for block in homogenised.constraints]
    conflicting = list(filter(None, _conflicting(homogenised, farkas) if farkas else labels))
    return NoSolutionError(
        f"{_conflict(conflicting)}. Relax one, or write >> 0 if a singular matrix will do."
    )


def indefinite_cause(system: System, least: float) -> str:
    """Why the solution X of a Lyapunov equation has the negative eigenvalue `least`.

    By Lyapunov's theorem, a stable A and a semidefinite Q would have made X semidefinite.
    """
    constant, cause = system.equations[0].constant, "A is unstable or the constant is indefinite"
    if constant and width(constant) <= WIDEST:
        low, high = eigenvalue_range(as_low_rank(constant))
        is_definite = min(-low, high) <= system.rounding * max(-low, high)
        cause = "A is unstable or a sign is wrong" if is_definite else "the constant is indefinite"
    name = system.spaces[0].name
    return f"{cause}, and the {name} that satisfies it has the eigenvalue {least:.6g}"


def no_semidefinite_solution(system: System, cause: str) -> NoSolutionError:
    """The error for a large equation whose solution cannot be semidefinite."""
    return NoSolutionError(
        f"{system.equations[0].label} has no positive semidefinite solution: {cause}. "
        "Check the signs, stabilise A, or drop psd."
    )


def _conflicting(system: System, multipliers: Sequence[Array]) -> list[str]:
    total, pairs = joint_norm(multipliers), zip(system.constraints, multipliers, strict=True)
    return [block.label for block, Y in pairs if norm(Y) > _NEGLIGIBLE_SHARE * total]


def _conflict(conflicting: Sequence[str], given: str = "") -> str:
    if len(conflicting) == 1:
        return f"{conflicting[0]} has no solution{given}"
    more = f"; and {len(conflicting) - 6} more" if len(conflicting) > 6 else ""
    return f"These constraints cannot all hold{given}: {'; '.join(conflicting[:6])}{more}"
