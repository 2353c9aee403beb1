"""From a statement that is not linear, and its data, to a RiccatiEquation."""

from __future__ import annotations

import itertools
import math
from dataclasses import replace
from typing import Any

import numpy as np
import sympy

from ..errors import ModelError, suggestion
from ..ir.affine import Affine
from ..ir.riccati_equation import RiccatiEquation
from ..ir.riccati_forms import recognised
from ..ir.riccati_sign import oriented
from ..ir.riccati_words import Factor, Inverse, KnownInverse, NotRiccati, Word, products
from ..ir.space import Space
from ..linalg.riccati_matrices import inverse_if_regular
from .binding import Binding
from .constraint import Constraint
from .evaluation import Evaluator
from .expression import EXPECTED_NONLINEAR
from .lowering import space_of
from .lowering_memory import MemoryBudget
from .statement import Statement
from .tree import Node, is_matrix, symbols_in

_SOLUTIONS = ["stabilizing", "antistabilizing", "stabilising", "antistabilising"]


def lower_riccati(
    statement: Statement, binding: Binding, memory_limit: float = math.inf, solution: Any = None
) -> RiccatiEquation:
    """The equation of a statement that `may_be_riccati`, for the `solution` that is asked for."""
    is_antistabilising = wants_antistabilising(solution)
    constraint = next(c for c in statement.constraints if not _is_structure(c, statement))
    label = constraint._written(statement.printer)
    evaluate = _WordEvaluator(statement, binding, MemoryBudget(memory_limit))
    sides = constraint._roots()
    is_swapped = statement.unknowns[0] not in symbols_in(sides[:1])
    with np.errstate(all="ignore"):
        try:
            if sum(not _is_structure(c, statement) for c in statement.constraints) > 1:
                raise NotRiccati("it stands beside other constraints")
            if constraint._relation != "==":
                raise NotRiccati("it is an inequality. A Schur complement may make it linear")
            left, right = sides[::-1] if is_swapped else sides
            words = evaluate.words(evaluate.difference(left, right, label))
            equation = recognised(words, _space(statement, binding, words), label)
        except NotRiccati as reason:
            raise ModelError(
                f"{label} is not linear in the unknowns, and not a Riccati equation: {reason}. "
                f"{EXPECTED_NONLINEAR}"
            ) from None
        parts = equation.A, equation.B, equation.Q, equation.S, equation.E, equation.weight
        if not all(math.isfinite(M.norm) for M in parts):
            raise ModelError(f"The data in {label} overflows double precision. Rescale it.")
        equation = replace(equation, scale=-equation.scale) if is_swapped else equation
        equation = equation if equation.is_discrete else oriented(equation)
    return replace(equation, is_antistabilising=is_antistabilising)


def wants_antistabilising(solution: Any) -> bool:
    """The meaning of the option ``solution=``."""
    if solution is not None and not (isinstance(solution, str) and solution in _SOLUTIONS):
        raise ModelError(
            f"solution={solution!r} is neither 'stabilizing' nor 'antistabilizing'."
            + suggestion(str(solution), _SOLUTIONS[:2])
        )
    return bool(solution and solution.startswith("anti"))


def _is_structure(constraint: Constraint, statement: Statement) -> bool:
    """Whether it is symmetric(X) or X >> 0, which only repeat what a declaration could say."""
    is_bare = constraint._left == statement.unknowns[0]
    is_psd = constraint._relation == ">>" and isinstance(constraint._right, sympy.ZeroMatrix)
    return is_bare and (is_psd or constraint._relation == "symmetric")


def _space(statement: Statement, binding: Binding, words: list[Word]) -> Space:
    parts = [f.base if isinstance(f, Inverse) else f for word in words for f in word]
    is_complex = any(part.is_complex for part in parts)
    space = space_of(statement, binding, 0, is_complex)
    asked = {c._relation for c in statement.constraints}
    space = replace(space, symmetric=space.symmetric or "symmetric" in asked)
    if _outline(words[0]).shape != space.shape or not space.size:
        raise NotRiccati(f"its sides and {space.name} are not square matrices of one size")
    if space.shape[0] != space.shape[1] or not space.has_all_hermitian:
        raise NotRiccati(f"{space.name} is not free to be any Hermitian matrix")
    if is_complex and not space.is_complex:
        raise NotRiccati(f"its data is complex, but {space.name} is declared real")
    if is_complex and any(t.transposed != t.conjugated for part in parts for t in part.terms):
        raise NotRiccati(f"it transposes the complex {space.name} without conjugating it")
    return replace(space, hermitian=True, psd=space.psd or ">>" in asked)


def _outline(word: Word) -> Affine:
    return Affine((word[0].shape[0], word[-1].shape[1]))


class _WordEvaluator(Evaluator):
    """Replaces each nonlinear product or inverse by a placeholder unknown, and records it."""

    def __init__(self, statement: Statement, binding: Binding, budget: MemoryBudget) -> None:
        super().__init__(statement, binding, budget)
        #: What unknown number 1, 2, ... stands for.
        self._meanings: list[Word] = []

    def words(self, M: Affine) -> list[Word]:
        """M as a sum of products, with every placeholder expanded."""
        own = replace(M, terms=tuple(term for term in M.terms if not term.unknown))
        words: list[Word] = [[own]] if own.terms or own.constant or not M.terms else []
        for term, product in zip(M.terms, products(M), strict=True):
            if not term.unknown:
                continue
            meaning = self._meanings[term.unknown - 1][:: -1 if term.transposed else 1]
            if term.transposed or term.conjugated:
                meaning = [factor.flipped(term.flip) for factor in meaning]
            choices = [[[f]] if isinstance(f, Inverse) else self.words(f) for f in meaning]
            ends = product.left.scaled(product.scale), product.right
            left, right = ([Affine.known(C)] if C.factors or C.scale != 1 else [] for C in ends)
            for choice in itertools.product(*choices):
                words.append([*left, *itertools.chain(*choice), *right])
        return words

    def _placeholder_for(self, word: list[Factor]) -> Affine:
        self._meanings.append(word)
        return Affine.unknown(len(self._meanings), _outline(word).shape)

    def _product(self, node: Node, parts: list[Affine]) -> Affine:
        pairs = list(zip(node.args, parts, strict=True))
        matrices = [part for arg, part in pairs if is_matrix(arg)]
        if sum(bool(part.terms) for part in matrices) < 2:
            return super()._product(node, parts)
        they_fit = all(A.shape[1] == B.shape[0] for A, B in itertools.pairwise(matrices))
        self._require_fit(node, parts, they_fit)
        scale = math.prod(self.number(node, part) for arg, part in pairs if not is_matrix(arg))
        return self._placeholder_for(list(matrices)).scaled(1.0 * scale)

    def _power(self, node: Node, parts: list[Affine]) -> Affine:
        base, exponent = parts[0], self._exponent(node, parts)
        self._require_fit(node, parts, base.shape[0] == base.shape[1])
        if base.terms and exponent == 2:
            return self._placeholder_for([base, base])
        if exponent != -1:
            return super()._power(node, parts)
        if not base.terms:
            if (inverse := inverse_if_regular(self._dense(node, base))) is None:
                raise self._refusal(node, "the matrix is singular. Check its data.")
            known = self._known(node, base)
            return Affine.known(KnownInverse(base.shape, (inverse,), inverted=known))
        if not any(term.unknown for term in base.terms):
            return self._placeholder_for([Inverse(base)])
        (inner, *others), *_ = (self._meanings[t.unknown - 1] for t in base.terms if t.unknown)
        if others or len(base.terms) > 1 or not _is_bare_inverse(inner):
            raise NotRiccati("it inverts a matrix that is not linear")
        return self._placeholder_for([Inverse(base, is_reciprocal=True)])


def _is_bare_inverse(factor: Factor) -> bool:
    if not isinstance(factor, Inverse) or factor.is_reciprocal or factor.base.constant:
        return False
    return [(term.is_bare, term.scale) for term in factor.base.terms] == [(True, 1)]
