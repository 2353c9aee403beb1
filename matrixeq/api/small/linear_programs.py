"""Programs for linear equations, and for least-squares fits without constraints."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple

from ...ir.term import Term
from ...linalg.programs import sylvester_programs as solvers
from ...linalg.programs.program import Unsuited
from ...linalg.programs.routines import inverse, least_squares
from ...linalg.programs.traced import MOST_ENTRIES, Traced, combined, identity, joined
from ...linalg.tolerances import (
    COMPILED_ERROR,
    COMPILED_RANGE,
    EPS,
    NEARLY_SYMMETRIC,
    UNREFINED_CONDITION,
    rounding,
)
from .program_checks import checked
from .traced_model import Block, Found, TracedModel, joint_norm

#: Beyond so many multiplications for the Kronecker matrix, the ordinary solve is as quick.
_MOST_MULTIPLICATIONS = 6e6


class _Product(NamedTuple):
    """scale · left X right, where None stands for the identity."""

    scale: complex
    left: Traced | None
    right: Traced | None


def by_kronecker(model: TracedModel, tol: float) -> Found:
    """Any model, by QR of its Kronecker matrix. With N degrees of freedom that takes O(N³)."""
    blocks, rows = _blocks(model), model.rows(_blocks(model))
    if not model.dimension <= rows <= MOST_ENTRIES / model.dimension:
        raise Unsuited
    norm_bounds = [block.norm_bound() for block in blocks]
    systems = [model.matrix(block) for block in blocks]
    is_varying = any(M.value is None for M, _ in systems)
    if is_varying and rows * model.dimension**2 > _MOST_MULTIPLICATIONS:
        raise Unsuited
    x, condition = _stacked(model, systems, norm_bounds)
    return checked(model, model.point(x), norm_bounds, condition, tol)


def by_columns(model: TracedModel, tol: float) -> Found:
    """Blocks Aᵢ X + Cᵢ, or one block A X B + C, by QR of the coefficients."""
    blocks, (space, *others) = _blocks(model), model.spaces
    if others or space.structure or space.is_complex != model.is_complex:
        raise Unsuited
    terms, eye = (
        [_products(model, b.terms) for b in blocks],
        identity(model.program, space.shape[0]),
    )
    norm_bounds, right = [block.norm_bound() for block in blocks], terms[0][0].right
    if any(t.right for block in terms for t in block) and sum(map(len, terms)) > 1:
        raise Unsuited
    lefts = [combined([(t.scale, t.left or eye) for t in block]) for block in terms]
    systems = [(A, -block.constant) for A, block in zip(lefts, blocks, strict=True)]
    X, condition = _stacked(model, systems, norm_bounds)
    if right:
        X, bound = least_squares(right.T, X.T)
        X, condition = X.T, condition * bound
    return checked(model, [X], norm_bounds, condition, tol)


def by_doubling(model: TracedModel, tol: float) -> Found:
    """A stable Sylvester or Stein equation. Doubling is kept only where it was backward stable."""
    tol = _backward_stable_tol(model, tol)
    return _two_terms(model, tol, solvers.sylvester_by_doubling, solvers.stein_by_doubling)


def by_schur(model: TracedModel, tol: float) -> Found:
    """Any regular Sylvester or Stein equation."""
    return _two_terms(model, tol, solvers.sylvester_by_schur, solvers.stein_by_schur)


def by_schur_as_planned(model: TracedModel, tol: float) -> Found:
    """As `by_schur`, but only where the planner would choose "schur" and not refine its answer."""

    def require_asymmetry(A: Traced, B: Traced) -> None:
        for M in _distinct([A, B]):
            _require_unlike(M, M.T)
        if model.program.conditions:  # A symmetric pencil goes to "eigh" too.
            sides = [M for p in _products(model, _terms(model)) for M in p[1:] if M]
            margins = [(M - M.T).squares() - M.squares() * NEARLY_SYMMETRIC**2 for M in sides]
            reduce(Traced.maximum, margins).require_at_least(COMPILED_RANGE[0])

    both = solvers.sylvester_by_schur, solvers.stein_by_schur
    return _as_planned(model, tol, require_asymmetry, both)


def by_eigh_as_planned(model: TracedModel, tol: float) -> Found:
    """A Sylvester or Stein equation, only where the planner would choose "eigh"."""

    def require_symmetry(A: Traced, B: Traced) -> None:
        if model.program.conditions:
            raise Unsuited
        for M in _distinct([A, B]):
            (M - M.T).squares().require_at_most(M.squares() * EPS**2)
            # Beside a multiple of the identity, the terms merge into one product.
            _require_unlike(M, identity(model.program, M.shape[0]) * M[:1, :1])

    both = solvers.sylvester_by_eigh, solvers.stein_by_eigh
    return _as_planned(model, tol, require_symmetry, both)


def _as_planned(
    model: TracedModel,
    tol: float,
    recognise: Callable[[Traced, Traced], None],
    sylvester_and_stein: Sequence[solvers.Solver],
) -> Found:
    """Solve only what the ordinary solve would solve by the same method, without refinement.

    `recognise` adds the checks that the planner would make on the two coefficients. The condition
    bound is scaled so that the program rejects an equation beyond `UNREFINED_CONDITION`.
    """

    def planned(solve: solvers.Solver) -> solvers.Solver:
        def checking(A: Traced, B: Traced, C: Traced) -> solvers.Solved:
            if model.spaces[0].structure and not A.is_same_as(B):
                raise Unsuited
            recognise(A, B)
            X, bound = solve(A, B, C)
            return X, bound * (COMPILED_ERROR / (EPS * UNREFINED_CONDITION))

        return checking

    return _two_terms(model, _backward_stable_tol(model, tol), *map(planned, sylvester_and_stein))


def _distinct(matrices: Sequence[Traced]) -> list[Traced]:
    return [M for k, M in enumerate(matrices) if not any(map(M.is_same_as, matrices[:k]))]


def _require_unlike(M: Traced, N: Traced) -> None:
    size = M.squares()
    size.require_at_least(COMPILED_RANGE[0])
    (M - N).squares().require_at_least(size * NEARLY_SYMMETRIC**2)


def _terms(model: TracedModel) -> list[Term]:
    return [_untransposed(model, term) for term in _blocks(model)[0].terms]


def _backward_stable_tol(model: TracedModel, tol: float) -> float:
    """The tolerance that only a backward stable solve meets."""
    return min(tol, 100 * rounding(max(model.spaces[0].shape)))


def _blocks(model: TracedModel) -> list[Block]:
    if model.fits and model.equations:
        raise Unsuited
    return model.fits or model.equations


def _stacked(
    model: TracedModel, systems: Sequence[tuple[Traced, Traced]], norm_bounds: Sequence[Traced]
) -> tuple[Traced, Traced]:
    """The least-squares solution of some systems M x = b together, and their condition number."""
    norm_bound = joint_norm(norm_bounds)
    if len(model.equations) > 1:  # Equations may differ in scale, so each is normalised.
        systems = [
            (M * (1.0 / g), b * (1.0 / g)) for (M, b), g in zip(systems, norm_bounds, strict=True)
        ]
        norm_bound = Traced.of(model.program, len(norm_bounds) ** 0.5)
    x, bound = least_squares(*(joined([[M] for M in side]) for side in zip(*systems, strict=True)))
    return x, bound * norm_bound


def _products(model: TracedModel, terms: Sequence[Term]) -> list[_Product]:
    found = []
    for term in terms:
        if (stage := term.product) is None or term.transposed or term.conjugated:
            raise Unsuited
        sides = (model.tracer.side(M) if M.factors else None for M in (stage.left, stage.right))
        found.append(_Product(term.scale, *sides))
    return found


def _two_terms(
    model: TracedModel, tol: float, sylvester: solvers.Solver, stein: solvers.Solver
) -> Found:
    (block, *rest), (space, *others) = _blocks(model), model.spaces
    if rest or others or model.is_complex or space.subspaces or block.constant.shape != space.shape:
        raise Unsuited
    terms = _products(model, _terms(model))
    both = [term for term in terms if term.left and term.right]
    eyes = [identity(model.program, size) for size in space.shape]
    C, norm_bounds = -block.constant, [block.norm_bound()]
    if not both:
        lefts = [(t.scale, t.left) for t in terms if t.left]
        rights = [(t.scale, t.right.T) for t in terms if t.right]
        shift = sum(t.scale for t in terms if not (t.left or t.right)) / 2
        if not (lefts and rights):
            raise Unsuited
        A, B = (
            combined([*parts, (shift, eye)] if shift else parts)
            for parts, eye in zip((lefts, rights), eyes, strict=True)
        )
        X, bound = sylvester(A, B, C)
    elif len(terms) == 2:
        first, second = terms if terms[0] is both[0] else terms[::-1]
        (A, B), (E, F) = ((t.left or eyes[0], (t.right or eyes[1]).T) for t in (first, second))
        if any(M.shape != eye.shape for M, eye in zip((A, B, E, F), eyes * 2, strict=True)):
            raise Unsuited
        if len(both) == 2 and A.is_same_as(F) and B.is_same_as(E):  # A X Eᵀ + E X Aᵀ
            P, ratio = inverse(E), second.scale / first.scale
            X, bound = sylvester(M := P @ A, ratio * M, P @ C @ P.T * (1 / first.scale))
            bound = bound * P.squares() * (1 / abs(first.scale))
        else:
            X, bound = _stein(stein, first.scale, A, B, second, E, F, C)
    else:
        raise Unsuited
    return checked(model, [model.projected(0, X)], norm_bounds, bound * norm_bounds[0], tol)


def _stein(
    solve: solvers.Solver,
    scale: complex,
    A: Traced,
    B: Traced,
    second: _Product,
    E: Traced,
    F: Traced,
    C: Traced,
) -> solvers.Solved:
    """scale · A X Bᵀ + second.scale · E X Fᵀ = C, divided through by the second term."""
    if not second.scale:
        raise Unsuited
    is_mirrored, growth = (
        A.is_same_as(B) and E.is_same_as(F),
        Traced.of(A.program, 1 / abs(second.scale)),
    )
    if second.left:
        P = inverse(E)
        A, C, growth = P @ A, P @ C, P.norm() * growth
    if second.right:
        Q = P if is_mirrored and second.left else inverse(F)
        B, C, growth = A if is_mirrored else Q @ B, C @ Q.T, Q.norm() * growth
    ratio = (-scale / second.scale).real
    root = abs(ratio) ** 0.5
    left = root * A
    right = left if ratio > 0 and A.is_same_as(B) else (root if ratio > 0 else -root) * B
    X, bound = solve(left, right, C * (1 / second.scale))
    return X, bound * growth


def _untransposed(model: TracedModel, term: Term) -> Term:
    """A term of a real model, without the transpose that the unknown's symmetry removes."""
    flip = model.spaces[0].symmetry if term.transposed else None
    scale = -term.scale if flip and flip.negated else term.scale
    return Term(term.unknown, term.chain, scale, term.transposed and not flip)
