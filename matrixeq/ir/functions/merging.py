"""A long sum of similar functions, as one function of a matrix with a column for each.

Every method and certificate loops over a model's atoms in Python, so Σⱼ ‖X[:, j]‖ would otherwise
cost hundreds of times what ``norm(X, axis=0).sum()`` does.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence

from ..stacked_rows import stacked_rows
from .atoms import Atom

#: Fewer atoms than this cost little as they are.
_FEWEST = 16

#: Methods and certificates give an atom one scale, so its columns may differ by this factor only.
_SPREAD = 10.0


def merged(atoms: Sequence[Atom]) -> list[Atom]:
    """Atoms with the same sum. Those that stay as they are come first, in their order."""
    forms: dict[Hashable, list[Atom]] = {}
    for atom in atoms:
        if atom.function.over_columns():
            forms.setdefault(_form(atom), []).append(atom)
    wholes: list[Atom] = []
    replaced: set[Atom] = set()
    for group in (group for alike in forms.values() for group in _of_like_scale(alike)):
        if len(group) >= _FEWEST and (whole := _as_one(group)):
            wholes.append(whole)
            replaced.update(group)
    return [atom for atom in atoms if atom not in replaced] + wholes


def _form(atom: Atom) -> Hashable:
    """A key that is equal for atoms that can merge.

    Their weights may differ only if the function is homogeneous, so that a weight can move inside
    it.
    """
    function, block = atom.function, atom.block
    weight = None if function.rescaled(2.0) == function else atom.weight
    return function, weight, block.shape, tuple((t.unknown, t.flip) for t in block.terms)


def _of_like_scale(atoms: Sequence[Atom]) -> Iterator[list[Atom]]:
    """Groups within `_SPREAD` of their smallest member, each in the order that it was written."""
    scales = {atom: atom.weight ** (1 / atom.function.degree) * atom.block.norm for atom in atoms}
    while scales:
        limit = _SPREAD * min(scales.values())
        yield [atom for atom, scale in scales.items() if scale <= limit]
        scales = {atom: scale for atom, scale in scales.items() if scale > limit}


def _as_one(atoms: Sequence[Atom]) -> Atom | None:
    first, function = atoms[0], atoms[0].function.over_columns()
    assert function is not None
    root = 1 / function.degree
    rows = stacked_rows([a.block.scaled((a.weight / first.weight) ** root) for a in atoms])
    label = f"{first.block.label} and the like"
    return None if rows is None else Atom(function, rows.transpose().labelled(label), first.weight)
