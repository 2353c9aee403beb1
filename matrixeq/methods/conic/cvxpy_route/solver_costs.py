"""What each of cvxpy's solvers would cost on a model, judged without importing cvxpy."""

from __future__ import annotations

import math
import sys

import numpy as np
import scipy.sparse as sp

from ....ir.coefficient import Factor
from ....ir.system import System
from ....ir.term import Stage, Term
from ...protocol import Estimate, Settings

#: Importing cvxpy, counted always so that plans are reproducible.
IMPORT_SECONDS = 1.0

#: The sizes of an unknown for which fill is estimated by reordering. Below them any fill is
#: harmless, and above them cvxpy is too slow in any case.
_WORTH_ORDERING = range(1000, 10**7)


def import_seconds_left() -> float:
    """What this process has yet to pay for importing cvxpy."""
    return 0.0 if "cvxpy" in sys.modules else IMPORT_SECONDS


def solver_estimates(system: System, settings: Settings) -> dict[str, Estimate]:
    """The solvers worth trying, best first. The first is listed even if it does not fit."""
    width = 1 + system.is_complex
    terms = [term for block in system.blocks for term in block.terms]
    nonzeros = width**2 * sum(map(_nonzeros, terms))
    coupled = width * _coupled(system, terms)
    orders = [s.shape[0] for s in system.spaces if s.psd and not s.diagonal]
    orders = [width * order for order in orders + [cone.shape[0] for cone in system.cones]]
    # An interior-point step factors a matrix with a dense block for the entries of each cone.
    in_cones = sum(order * (order + 1) / 2 for order in orders)
    dense, stated = coupled + in_cones, 400 * nonzeros + 3000 * in_cones
    setup = IMPORT_SECONDS + 1e-6 * nonzeros + 2e-3 * len(terms)
    interior = Estimate(
        setup + (20 if orders or system.inequalities else 2) * dense**3 / 3e10,
        stated + 50 * dense**2,
        "interior point, by Clarabel",
    )
    step = 5e-9 * (nonzeros + coupled**2) + sum(3e-9 * order**3 for order in orders)
    splitting = Estimate(
        setup + coupled**3 / 1e9 + 2000 * step,
        stated + 25 * coupled**2,
        "operator splitting, by SCS",
    )
    if (named := settings.options.get("solver")) is not None:
        like = splitting if str(named).upper() == "SCS" else interior
        return {str(named).upper(): Estimate(like.seconds, like.memory, f"by {named}")}
    ranked = [("CLARABEL", interior), ("SCS", splitting)]
    # The interior-point method is the surer one, and worth a wait of a few times as long.
    if interior.seconds > 3 * splitting.seconds:
        ranked.reverse()
    fitting = [pair for pair in ranked if pair[1].memory <= settings.memory_limit]
    return dict(fitting or [min(ranked, key=lambda pair: pair[1].memory)])


def _nonzeros(term: Term) -> int:
    # cvxpy needs an operator's entries, and those are found as a dense matrix.
    hidden = sum(math.prod(side.shape) for side in term.coefficients if not side.is_explicit)
    return hidden + term.chain.multiplications


def _coupled(system: System, terms: list[Term]) -> float:
    """The order of the dense block that products leave when the linear system is factored.

    Dense factors on both sides tie every entry of an unknown to every other. Factors on one side
    tie only the entries of each column or row, and sparse ones leave the separators of a grid.
    """
    order = 0.0
    by_unknown: list[list[Stage]] = [[] for _ in system.spaces]
    for term in terms:
        by_unknown[term.unknown] += term.chain.products
    for space, stages in zip(system.spaces, by_unknown, strict=True):
        sides = [[stage.left for stage in stages], [stage.right for stage in stages]]
        dense = [any(c.entries > 10 * max(c.shape) for c in side) for side in sides]
        whole = 2 * space.dimension / (1 + space.is_complex)
        if all(dense) or (any(dense) and space.structure and not space.diagonal):
            order += whole
        elif any(dense):
            order += 2 * math.sqrt(space.size * space.shape[dense.index(True)])
        else:
            factors = [f for side in sides for c in side for f in c.factors]
            widths = map(_bandwidth, factors) if space.size in _WORTH_ORDERING else []
            order += min(max([6, *widths]) * math.sqrt(space.size), max(whole, 6 * space.shape[0]))
    return order


def _bandwidth(factor: Factor) -> int:
    """The bandwidth of a square sparse matrix after reordering, as a measure of its fill."""
    if not sp.issparse(factor) or factor.shape[0] != factor.shape[1]:
        return 0
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    place = np.argsort(reverse_cuthill_mckee(sp.csr_array(abs(factor))))
    rows, columns = factor.nonzero()
    return int(np.abs(place[rows] - place[columns]).max(initial=0))
