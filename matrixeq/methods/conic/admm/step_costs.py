"""What the steps of these methods are expected to cost, judged from shapes alone."""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse as sp

from ....ir.affine import Affine
from ....ir.conic_models import own_cones
from ....ir.explicit import explicit_entries
from ....ir.system import System
from ...protocol import ENTRY_SECONDS, PRODUCT_RATE

#: The overhead of one call of numpy.
_CALL_SECONDS = 2e-6

#: Conjugate gradients take about this many products a step on moderately conditioned data.
_INNER_STEPS = 15

#: With more coordinates than this, one pass over a dense factor costs as much as those products.
_MOST_DENSE = 3000


def eigh_seconds(order: int, is_complex: bool) -> float:
    """One eigendecomposition, and the product that puts a matrix together again."""
    return (3 if is_complex else 1) * (2e-5 + 8e-8 * order**2 + 4 * order**3 / PRODUCT_RATE)


class StepCosts:
    """The costs of ADMM on one model, in seconds and bytes."""

    def __init__(self, system: System, memory_limit: float = math.inf) -> None:
        orders = [cone.shape[0] for cone in (*system.cones, *own_cones(system))]
        width, dimension = 1 + system.is_complex, system.dimension
        entries = width * (sum(s.size for s in system.spaces) + sum(b.size for b in system.blocks))
        terms = [term for block in system.blocks for term in block.terms]
        products = [term for block in system.blocks if multiplies(block) for term in block.terms]
        work = sum(term.chain.multiplications for term in products)
        self.has_products = bool(products)
        self.setup = 2e-3 + 1e-3 * len(terms) + 100 * ENTRY_SECONDS * entries
        #: One product with the linear step's matrix, and all of a step but for such products.
        self.product = 30 * _CALL_SECONDS * (1 + len(products)) + 4 * ENTRY_SECONDS * entries
        self.product += 2 * width**2 * work / PRODUCT_RATE
        self.step = self.product + 30 * (_CALL_SECONDS + ENTRY_SECONDS * entries)
        self.step += sum(eigh_seconds(order, system.is_complex) for order in orders)
        self.memory = 8.0 * 40 * entries + min(3e7, 8.0 * 40 * entries)
        explicit = explicit_entries(system) + dimension * entries
        has_room = self.memory + 8.0 * (3 * explicit + 4 * dimension**2) <= min(memory_limit, 2e9)
        #: How many products would have paid for a dense factorisation, and for its renewals.
        self.allowance = math.inf
        if has_room and dimension <= _MOST_DENSE:
            factoring = (dimension * explicit + 3 * dimension**3) / PRODUCT_RATE
            self.allowance = (factoring + 10 * ENTRY_SECONDS * explicit) / self.product
            # Even a short run takes this many, so nothing is gained by waiting.
            self.allowance *= self.allowance > 10 * _INNER_STEPS

    def seconds(self, steps: int, products: float | None = None) -> float:
        """The seconds of a run. If the number of products is not known, a usual one is taken."""
        if products is None:
            products = min(steps * _INNER_STEPS, 2 * self.allowance) * self.has_products
        return self.setup + steps * self.step + products * self.product


def multiplies(block: Affine) -> bool:
    """Whether a factor is more than an index, or a vector of ones that adds entries up."""
    factors = [f for term in block.terms for side in term.coefficients for f in side.factors]
    return any(
        f.nnz > max(f.shape)
        if sp.issparse(f)
        else not isinstance(f, np.ndarray) or min(f.shape) > 1
        for f in factors
    )
