"""From a statement and its data to a System."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from ..errors import ModelError
from ..ir.affine import Affine
from ..ir.assemble import Relation, assemble
from ..ir.functions.atoms import Atom
from ..ir.functions.function_assembly import with_functions
from ..ir.gathering import gathered
from ..ir.space import Space
from ..ir.subspace import Diagonal
from ..ir.system import System
from ..linalg.dense import norm, probe
from .binding import Binding
from .compression_record import CompressionRecord
from .constraint import Constraint
from .dask_qr import deferred_in, left_over, stream_of, streamed
from .evaluation import Evaluator
from .leaf import matrix_shape
from .lowering_memory import MemoryBudget
from .objective import NormBound, Term, negative_weight, term_text
from .printing import Printer
from .statement import Statement

#: Below this, an answer's smaller entries lose digits to underflow, and so do the checks.
_LEAST_ANSWER = 1e-305

#: Fewer scalar fits than this cost little as they are.
_FEWEST_GATHERED = 16

_RELATIONS: dict[str, Relation] = {
    "==": "zero",
    "norm": "zero",  # Its block is the norm's argument, which `lower_sphere_fit` takes out.
    ">=": "nonnegative",
    "<=": "nonnegative",
    ">>": "psd",
    "<<": "psd",
    "definite": "definite",
}


class Written(NamedTuple):
    """A model's parts as they were written, with a block for each fit and each constraint."""

    spaces: list[Space]
    fits: list[Affine]
    linear: Affine | None
    #: A bound on norms appears here as `limit ≥ 0`, and its norms are in `bounded`, at the same
    #: index.
    constraints: list[tuple[Relation, Affine]]
    penalties: Sequence[Atom] = ()
    bounded: Mapping[int, Sequence[Atom]] = {}

    @property
    def blocks(self) -> list[Affine]:
        """Fits, constraints, the linear term and the functions' arguments."""
        linear = [self.linear] if self.linear else []
        atoms = chain(self.penalties, *self.bounded.values())
        return self.fits + [b for _, b in self.constraints] + linear + [a.block for a in atoms]

    def assembled(self) -> System:
        """The System, before any compression."""
        system = assemble(self.spaces, self.fits, self.linear, self.constraints)
        return with_functions(system, self.penalties, self.bounded)


def lower(statement: Statement, binding: Binding, memory_limit: float = math.inf) -> System:
    """The model that methods and certificates see, with its tall fits and equations reduced."""
    assert not statement.is_on_sphere
    budget, compressions = MemoryBudget(memory_limit), CompressionRecord()
    evaluate = Evaluator(statement, binding, budget, defers=True)
    parts = evaluated(statement, evaluate)
    if evaluate.has_deferred:
        parts = _streamed(parts, statement, evaluate, compressions, budget)
    model = _with_spaces(statement, binding, parts)
    for relation, block in model.constraints:
        # Assembling makes these blocks dense. A bare unknown's memory was checked earlier.
        if relation != "zero" and not all(term.is_bare for term in block.terms):
            budget.require(block.shape, block.label, copies=8)
    system = model.assembled()
    system = replace(system, reporting=system.reporting._replace(sign=statement.sign))
    return compressions.applied(system, memory_limit)


def written(statement: Statement, binding: Binding) -> Written:
    """Evaluate every tree, and settle which unknowns are complex."""
    return _with_spaces(statement, binding, evaluated(statement, Evaluator(statement, binding)))


def evaluated(statement: Statement, evaluate: Evaluator) -> Written:
    """The blocks, still without spaces."""
    printer, fits, linear = statement.printer, [], None
    with np.errstate(all="ignore"):  # Overflow is reported later, with the part that it is in.
        if statement.objective is not None:
            for weight, E in statement.objective._squares:
                if (factor := evaluate.number(weight._node)).imag or factor.real < 0:
                    raise negative_weight(printer.squared_norm.format(printer(E._node)), factor)
                fits.append(evaluate(E._node).scaled(math.sqrt(factor.real)))
            fits = _labelled_fits(fits, statement, may_gather=not evaluate.has_deferred)
            if (term := statement.objective._linear) is not None:
                linear = evaluate(term._node).labelled(printer(term._node))
        constraints = [lowered_constraint(c, statement, evaluate) for c in statement.constraints]
        penalties = (
            _atoms(statement.objective._functions, printer, evaluate) if statement.objective else []
        )
        bounded = {
            k: _atoms(c._excess._terms(), printer, evaluate)
            for k, c in enumerate(statement.constraints)
            if isinstance(c, NormBound)
        }
    return Written([], fits, linear, constraints, penalties, bounded)


def _atoms(terms: Sequence[Term], printer: Printer, evaluate: Evaluator) -> list[Atom]:
    atoms = []
    for weight, function, E in terms:
        if (factor := evaluate.number(weight._node)).imag or factor.real < 0:
            raise negative_weight(term_text(function, E, printer), factor)
        atoms.append(Atom(function, evaluate(E._node).labelled(printer(E._node)), factor.real))
    return atoms


def _labelled_fits(fits: list[Affine], statement: Statement, may_gather: bool) -> list[Affine]:
    """The fits with their labels. Many scalar fits are gathered into one, which comes last.

    Fits have no multipliers, so their order does not matter.
    """
    assert statement.objective is not None
    nodes = [E._node for _, E in statement.objective._squares]
    scalars = [k for k, fit in enumerate(fits) if fit.shape == (1, 1) and may_gather]
    if len(scalars) < max(_FEWEST_GATHERED, 2 * len(statement.unknowns)):
        return [fit.labelled(statement.printer(n)) for fit, n in zip(fits, nodes, strict=True)]
    label = f"{statement.printer(nodes[scalars[0]])} and the like"
    pairs = zip(fits, nodes, strict=True)
    others = [fit.labelled(statement.printer(node)) for fit, node in pairs if fit.shape != (1, 1)]
    return [*others, gathered([fits[k] for k in scalars]).labelled(label)]


def _with_spaces(statement: Statement, binding: Binding, parts: Written) -> Written:
    with np.errstate(all="ignore"):
        sizes = {id(block): _constant_size(block) for block in parts.blocks}
    solved = parts.fits + [block for relation, block in parts.constraints if relation == "zero"]
    _require_answer_in_range([(b, sizes[id(b)]) for b in solved if b.norm and sizes[id(b)]])
    is_complex = any(block.is_complex for block in parts.blocks)
    spaces = [space_of(statement, binding, k, is_complex) for k in range(len(statement.unknowns))]
    return parts._replace(spaces=spaces)


def _streamed(
    parts: Written,
    statement: Statement,
    evaluate: Evaluator,
    compressions: CompressionRecord,
    budget: MemoryBudget,
) -> Written:
    """The parts with no Dask array left: each is either reduced chunk by chunk, or computed."""
    while True:
        only_normed = parts.fits + [b for relation, b in parts.constraints if relation == "zero"]
        streams = {id(block): stream for block in only_normed if (stream := stream_of(block))}
        needed = [source for stream in streams.values() for source in left_over(stream)]
        needed += [s for b in parts.blocks if id(b) not in streams for s in deferred_in(b)]
        if not needed:
            break
        evaluate.loaded.add(needed)
        parts = evaluated(statement, evaluate)
    results = dict(zip(streams, streamed(list(streams.values()), budget), strict=True))

    def small(block: Affine) -> Affine:
        if id(block) not in results:
            return block
        return compressions.noted(block, *results[id(block)], "Dask's tall-skinny QR")

    constraints = [(relation, small(block)) for relation, block in parts.constraints]
    return parts._replace(fits=list(map(small, parts.fits)), constraints=constraints)


def lowered_constraint(
    constraint: Constraint, statement: Statement, evaluate: Evaluator
) -> tuple[Relation, Affine]:
    """A constraint's kind, and the block that must be zero, non-negative and so on."""
    label = constraint._written(statement.printer)
    relation = _RELATIONS.get(constraint._relation, "symmetric")
    if relation == "symmetric" or constraint._relation == "norm":
        block = evaluate(constraint._left)
    elif constraint._relation.startswith("<"):
        block = evaluate.difference(constraint._right, constraint._left, label)
    else:
        block = evaluate.difference(constraint._left, constraint._right, label)
    if relation in ("psd", "definite", "symmetric") and block.shape[0] != block.shape[1]:
        raise ModelError(f"{label} needs a square matrix, but the data makes it {block.shape}.")
    return relation, block.labelled(label)


def space_of(statement: Statement, binding: Binding, index: int, data_is_complex: bool) -> Space:
    """The set that unknown number `index` is declared to range over."""
    symbol = statement.unknowns[index]
    leaf = statement.leaves[symbol]
    flags = leaf.flags | ({"hermitian"} if "psd" in leaf.flags else set())
    data_is_complex = data_is_complex or statement.has_complex_basis
    is_complex = data_is_complex if leaf.is_complex is None else leaf.is_complex
    shape = matrix_shape(binding.shape(symbol))
    subspaces = (Diagonal(),) * ("diagonal" in flags) + leaf.subspaces
    symmetries = dict.fromkeys(flags - {"diagonal"}, True)
    return Space(statement.names[index], shape, is_complex, subspaces=subspaces, **symmetries)


def _constant_size(block: Affine) -> float:
    """An estimate of the constant's Frobenius norm. Raises ModelError if the block overflows."""
    constant = block.constant
    size = norm(constant.times(probe((block.shape[1], 1)))) if constant else 0.0
    if not math.isfinite(size + block.norm):
        raise ModelError(f"The data in {block.label} overflows double precision. Rescale it.")
    return size


def _require_answer_in_range(demands: list[tuple[Affine, float]]) -> None:
    """Raise if the answer's likely size, the largest ‖constant‖ / ‖operator‖, is out of range.

    `demands` pairs each fit or equation that has a nonzero constant with that constant's norm.
    """
    if demands:
        block, size = max(demands, key=lambda pair: pair[1] / pair[0].norm)
        if not _LEAST_ANSWER < size / block.norm < math.inf:
            exponent = math.log10(size) - math.log10(block.norm)
            raise ModelError(
                f"{block.label} asks for unknowns near 1e{exponent:.0f}, which is beyond double "
                "precision. Rescale its constant or its coefficients."
            )
