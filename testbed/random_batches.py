"""The harsh models of `random_linear` in batches. Each member is judged like a single solve."""

import warnings
from dataclasses import dataclass
from functools import partial

import numpy as np

import matrixeq as mq

from . import random_linear
from .forms import FORMS
from .reference import real_vector

MEMBERS = 4
WRONG = (*random_linear.WRONG, "wrong residual")

_COEFFICIENTS = ("any", "unitary", "matrix", "hermitian", "stable", "contraction")


class _Intercepted:
    """A draw whose coefficients come from `source`, and whose other choices are the batch's."""

    def __init__(self, seed, draw, source, model):
        self.rng, self.model = np.random.default_rng(seed), model
        self._draw, self._source = draw, source

    def __getattr__(self, name):
        return partial(self._source, name) if name in _COEFFICIENTS else getattr(self._draw, name)


def _member_draw(seed, name, index):
    """Shapes are the batch's, and the values, condition, type and units are the member's own."""
    first, draw = random_linear.HarshDraw(seed), random_linear.HarshDraw(seed + index * 10**6)
    for shared in ["m", "n", "p", "q", "is_complex"]:
        setattr(draw, shared, getattr(first, shared))
    draw.n = max(draw.n, 3 * ("fixed_entries" in name))
    return draw


def drawn(seed):
    """The Problem, its unknowns, its data, and each member's model, truth and gain."""
    name = list(FORMS)[seed % len(FORMS)]
    first = _member_draw(seed, name, 0)
    is_shared = np.random.default_rng([seed, 3]).random(9) < 0.3
    values, members = [], []
    for index in range(MEMBERS):
        draw = _member_draw(seed, name, index)
        values.append([])

        def value(kind, *shape, draw=draw):
            place = len(values[-1])
            is_known = is_shared[place] and len(values) > 1
            values[-1].append(values[0][place] if is_known else getattr(draw, kind)(*shape))
            return values[-1][-1]

        model = FORMS[name](_Intercepted(seed, first, value, draw.model))
        if not (known := random_linear.truth_at_all_ranks(model, draw.gain)):
            return None
        members.append((model, known, draw.gain))

    data, gains = {}, [gain for *_, gain in members]

    def parameter(stack, is_shared=False):
        data[symbol := mq.Parameter(np.shape(stack[0]))] = (
            stack[0] if is_shared else np.array(stack)
        )
        return symbol

    def coefficient(kind, *shape):
        return parameter([member[len(data)] for member in values], is_shared[len(data)])

    def stated(_, fits=None, equations=None):
        unknowns = [mq.Unknown(shape, **flags) for shape, flags in members[0][0].unknowns]
        # A gain that all members share keeps the kernel's path for one shared matrix open.
        gain = parameter(gains) if len(set(gains)) > 1 else gains[0]

        def residuals(sides, targets):
            stacks = zip(*(getattr(model, targets) for model, *_ in members), strict=True)
            pairs = zip(sides(*unknowns) if sides else [], stacks, strict=True)
            return [gain * E - parameter(stack) for E, stack in pairs]

        squares = list(map(mq.sum_squares, residuals(fits, "fit_targets")))
        constraints = [E == 0 for E in residuals(equations, "equation_targets")]
        return mq.Problem(sum(squares) if squares else None, constraints), unknowns

    return *FORMS[name](_Intercepted(seed, first, coefficient, stated)), data, members


@dataclass
class _Member:
    """One member's outcome, which it plays back as if it were a Problem and then its Solution."""

    batch: mq.Batch
    index: int

    def solve(self, **_):
        if self.index in self.batch.errors:
            raise self.batch.errors[self.index]
        for warning in self.batch.warnings.get(self.index, []):
            warnings.warn(warning, stacklevel=1)
        return self

    def __getitem__(self, unknown):
        return self.batch[unknown][self.index]

    @property
    def unique(self):
        return self.batch.unique[self.index]


def _has_true_residual(member, unknowns, model, gain):
    point, claimed = [member[X] for X in unknowns], member.batch.residual[member.index]
    if not member.batch.ok[member.index]:
        return np.isnan(claimed) and np.isnan(real_vector(point)).any()
    sides, targets = model.fits, model.fit_targets
    if not targets:
        sides, targets = model.equations, model.equation_targets
    images, data, x = (
        real_vector(v).astype(random_linear.LONG) for v in (sides(*point), targets, point)
    )
    noise = 1e-13 * (random_linear.length(data) + gain * random_linear.length(x))
    return abs(claimed - random_linear.length(images - data)) <= 0.01 * claimed + noise


def trial(seed):
    """(method, verdict) for each member of one batch; the method is None where it failed."""
    if not (found := drawn(seed)):
        return []
    problem, unknowns, data, members = found
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        batch = problem.solve_many(data, max_iter=20_000)
    if not all(issubclass(w.category, mq.MatrixEqWarning) for w in caught):
        return [(None, "crashed")] * MEMBERS
    verdicts = []
    for index, (model, known, gain) in enumerate(members):
        member = _Member(batch, index)
        outcome = random_linear.verdict(member, unknowns, known, None)
        is_true = _has_true_residual(member, unknowns, model, gain)
        verdicts.append((batch.method[index], outcome if is_true else "wrong residual"))
    return verdicts
