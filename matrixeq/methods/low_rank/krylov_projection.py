"""A X Nᴴ + M X Bᴴ + F Gᴴ = 0 by projection: X = V Σ Wᴴ, with V and W bases of Krylov spaces.

Σ is Hodel and Misra's estimate, which leaves the least residual. The spaces grow until that meets
the tolerance, or to `rank` columns. They begin with products alone, which is all that a
LinearOperator offers, and take in inverse powers once those are worth a factorisation.
"""

from __future__ import annotations

import itertools
import math
import numbers
from collections.abc import Iterator
from functools import partial

import numpy as np

from ...errors import ModelError
from ...ir.low_rank_points import width
from ...ir.system import System
from ...linalg.dense import Array, norm
from ...linalg.low_rank import LowRank, dominant_eigenpairs, from_signs
from ...linalg.tolerances import EPS
from ..protocol import PRODUCT_RATE, Estimate, MethodFailed, Settings
from .approximation import ITERATION_SHARE
from .iteration_task import Step, Task, column_bytes
from .krylov_basis import KrylovBasis
from .low_rank_solver import FactoredSolver
from .pencil import Pencil
from .projected_equation import Images, Projected, minority_modes
from .sensitivity import Probes
from .sylvester_form import Form, low_rank_method
from .unstable_eigenvalues import marginal, unstable, unstable_eigenpair

#: Beyond this many columns the projected equation is itself a large one.
_MOST_COLUMNS = 2000

#: A step enlarges the spaces by this share, so that all steps cost little more than the last.
_GROWTH = 0.3

#: It has stalled if doubling a space of this size or more has not halved the residual.
_STALL_COLUMNS = 400

#: The least residual is seldom smaller than Galerkin's by more than this.
_GALERKIN_FACTOR = 10.0


class KrylovSolver(FactoredSolver):
    """With `rank`, there is one pass, and it starts from zero, so that the rank holds."""

    def __init__(self, form: Form, system: System, settings: Settings) -> None:
        super().__init__(form, system, settings)
        self._rank, self._extended = _options(settings)
        if self._rank:
            self.passes, self.uses_start = 1, False

    def steps(self, task: Task) -> Iterator[Step]:
        if not self._rank:
            yield from self._steps(task, self._extended)
            return
        for estimate in self._steps(task, bool(self._extended)):
            yield estimate
        could_extend = self._extended is None and all(
            _is_cheap(pencil, _MOST_COLUMNS // 4) for pencil in task.form.pencils
        )
        allowed = task.aim / ITERATION_SHARE
        # The extended space may hold a solution within this rank. If it does not, the answer stays
        # the one from the plain space, so that answers of different ranks can be compared.
        if could_extend and estimate.residual > allowed:
            for step in self._steps(task, True):
                yield step if step.residual <= allowed else estimate
        remedy = "; extended=True may get further" * could_extend
        raise MethodFailed(f"rank={self._rank} is too low for the tolerance{remedy}")

    def probes(self) -> Probes:
        return [partial(galerkin_steps, extended=self._extended)]

    def explanation(self, form: Form, X: LowRank, failure: MethodFailed) -> MethodFailed:
        if self._rank:
            return failure
        return marginal(form, X, bool(form.left.factors)) or failure

    def _steps(self, task: Task, extended: bool | None) -> Iterator[Step]:
        form, start, limit = task.form, task.K.norm(), _most_columns(task, self._rank)
        Y, last_halved, halved_at = np.zeros((0, 0)), start, 0
        for spaces, small in _projections(task, extended, limit):
            earlier = np.pad(
                Y, [(0, new - old) for new, old in zip(small.shape, Y.shape, strict=True)]
            )
            earlier = earlier.astype(spaces[0].basis.dtype, copy=False)
            Y = min(earlier, small.galerkin(), key=small.residual)
            can_grow, size = any(space.can_grow for space in spaces), max(small.shape)
            if small.residual(Y) > task.aim and not can_grow:
                Y = small.least(Y)
            elif small.residual(Y) > task.aim:
                is_near = Y is earlier or small.residual(Y) < _GALERKIN_FACTOR * task.aim
                Y = small.improved(Y, 5) if is_near else Y
            if form.is_lyapunov and Y.shape[1] > 2:
                _require_stability(form, spaces[-1], small.right)
            yield (step := _step(task, spaces, small, Y))
            if _is_only_rounding(form, residual := step.residual, Y) or (
                self._rank and not can_grow
            ):
                return
            if residual <= last_halved / 2:
                last_halved, halved_at = residual, size
            # A lightly damped system may gain little until its space is nearly the whole.
            will_end = self._rank or max(task.K.shape) <= limit
            if not can_grow or (not will_end and size > max(_STALL_COLUMNS, 2 * halved_at)):
                raise MethodFailed(
                    f"it stalled at a relative residual of {residual / start:.0e} with {size} "
                    "columns: the equation is singular, unstable or stiff, or its solution is far "
                    "from any of low rank"
                )


def galerkin_steps(task: Task, extended: bool | None = None) -> Iterator[Step]:
    """Galerkin's iterates. They grow if the operator is singular; least-residual ones do not."""
    for spaces, small in _projections(task, extended, _most_columns(task)):
        yield (step := _step(task, spaces, small, Y := small.galerkin()))
        if _is_only_rounding(task.form, step.residual, Y) or not any(s.can_grow for s in spaces):
            return


def _projections(
    task: Task, extended: bool | None, limit: int
) -> Iterator[tuple[list[KrylovBasis], Projected]]:
    """Ever larger spaces, one for each side unless X is Hermitian, and the equation in them."""
    form, K = task.form, task.K
    dtype = complex if task.is_complex else float
    sides = [(form.left, K.left), (form.right, K.right)][task.is_hermitian :]
    spaces = [KrylovBasis(pencil, F.astype(dtype), limit) for pencil, F in sides]
    for count in itertools.count():
        for space, (pencil, _) in zip(spaces, sides, strict=True):
            is_due = extended or (extended is None and _is_cheap(pencil, space.size))
            if is_due and not space.is_extended:
                space.extend()
            space.grow(math.ceil((1 + _GROWTH) * space.size) if count else 1)
        if not all(space.size for space in spaces):
            raise MethodFailed("its coefficients are singular, and leave no space to search")
        right = spaces[-1].images()
        left = right._replace(F=right.F * task.signs) if task.is_hermitian else spaces[0].images()
        yield spaces, Projected(left, right)


def _require_stability(form: Form, space: KrylovBasis, images: Images) -> None:
    """Raise if eigenvalues lie on both sides of the axis: two may sum to 0, so X is not unique."""
    if stray := minority_modes(images):
        (side, Y), pencil, V = stray, form.left, space.basis
        if pair := unstable_eigenpair(pencil, V @ Y, side, bool(pencil.factors)):
            other = unstable_eigenpair(pencil, V[:, :100], -side, bool(pencil.factors))
            raise unstable(form, [pair, other] if other else [pair])


def _is_only_rounding(form: Form, residual: float, Y: Array) -> bool:
    return residual <= 4 * EPS * form.norm * norm(Y) < math.inf


def _step(task: Task, spaces: list[KrylovBasis], small: Projected, Y: Array) -> Step:
    iterate = partial(_expanded, spaces[0].basis, spaces[-1].basis, Y, task.is_hermitian)
    return Step(small.residual(Y), iterate, max(small.shape))


def _expanded(V: Array, W: Array, Y: Array, is_hermitian: bool) -> LowRank:
    if not is_hermitian:
        return LowRank(V @ Y, W)
    values, vectors = dominant_eigenpairs(Y, 0.0)
    return from_signs(V @ (vectors * np.sqrt(np.abs(values))), np.sign(values))


def _basis_seconds(rows: int, columns: int) -> float:
    return (40 * rows * columns**2 + 100 * columns**3) / PRODUCT_RATE


def _is_cheap(pencil: Pencil, columns: int) -> bool:
    """Whether a factorisation costs no more than a basis somewhat larger than this one."""
    return pencil.cost.factor <= 0.01 + _basis_seconds(pencil.size, 40 + 2 * columns)


def _most_columns(task: Task, rank: int | None = None) -> int:
    room = task.memory / column_bytes(task.K.shape, task.is_complex)
    return max(int(min(rank or _MOST_COLUMNS, room)), 1)


def _options(settings: Settings) -> tuple[int | None, bool | None]:
    rank, extended = settings.options.get("rank"), settings.options.get("extended")
    is_count = isinstance(rank, numbers.Integral) and not isinstance(rank, bool) and int(rank) > 0
    if rank is not None and not is_count:
        raise ModelError(f"rank must be a positive whole number, not {rank!r}.")
    if not isinstance(extended, bool | np.bool_ | None):
        raise ModelError(f"extended must be True or False, not {extended!r}.")
    return rank and int(rank), None if extended is None else bool(extended)


def _estimate(form: Form, system: System, settings: Settings) -> Estimate | str:
    (rank, extended), inputs = _options(settings), min(width(system.blocks[0].constant), 20)
    if extended and not any(pencil.entries for pencil in form.pencils):
        return "extended=True needs coefficients that can be factored, not LinearOperators"
    seconds = memory = 0.0
    for pencil in form.pencils:
        plain, short = (min(rank or k * inputs, pencil.size, _MOST_COLUMNS) for k in (300, 80))
        solves = pencil.cost.factor + short * pencil.cost.solve + _basis_seconds(pencil.size, short)
        seconds += min(_basis_seconds(pencil.size, plain), solves if short else 0.0)
        memory = max(
            memory, column_bytes(system.spaces[0].shape, system.is_complex) * min(short, 100)
        )
    remark = "projection onto a growing Krylov space; the answer in thin factors"
    return Estimate(0.05 + (1 + 2 * system.is_complex) * seconds, memory, remark)


KRYLOV = low_rank_method(
    "krylov",
    "the equations of adi, also with LinearOperators, and estimates of a given rank",
    _estimate,
    KrylovSolver,
    options=("rank", "extended"),
)
