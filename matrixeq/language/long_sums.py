"""Placeholders for long sums, which keep the evaluation of a recurrence linear in its length.

If E ← A @ E + X is repeated a thousand times, each product would otherwise visit every term so far.
"""

from __future__ import annotations

from dataclasses import replace

from ..ir.affine import Affine
from ..ir.term import Term

#: A sum of more terms than this is replaced by a placeholder. Ordinary models have fewer, and so
#: pay nothing for the expansion.
_LONGEST = 16


class LongSums:
    """The placeholder of sum number k is the unknown -1 - k, until it is expanded."""

    def __init__(self) -> None:
        self._contents: list[tuple[Term, ...]] = []

    def abbreviated(self, value: Affine) -> Affine:
        """The same matrix, with few terms."""
        if len(value.terms) <= _LONGEST:
            return value
        self._contents.append(value.terms)
        return replace(value, terms=(Term.of(-len(self._contents), value.shape),))

    def expanded(self, value: Affine) -> Affine:
        """The same matrix in the model's own unknowns, with its terms in their written order."""
        if not self._contents:
            return value
        terms, waiting = [], list(reversed(value.terms))
        while waiting:
            if (term := waiting.pop()).unknown >= 0:
                terms.append(term)
            else:
                waiting += map(term.after, reversed(self._contents[-1 - term.unknown]))
        return replace(value, terms=tuple(terms))
