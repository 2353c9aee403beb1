"""The shared grid with a Parameter for every matrix, and gradients by central differences."""

import numpy as np

import matrixeq as mq

from .forms import FORMS, Draw
from .reference import LinearModel, combined

_COEFFICIENTS = ("any", "unitary", "matrix", "hermitian", "stable", "contraction")


class _Parametrised:
    """A draw whose coefficients are Parameters. Their values are in `data`."""

    def __init__(self, draw):
        self._draw, self.data = draw, {}

    def __getattr__(self, name):
        found = getattr(self._draw, name)
        return (lambda *shape: self.parameter(found(*shape))) if name in _COEFFICIENTS else found

    def parameter(self, value):
        self.data[symbol := mq.Parameter(np.shape(value))] = value
        return symbol

    def model(self, unknowns, fits=None, equations=None):
        return [s if isinstance(s[-1], dict) else (s, {}) for s in unknowns], fits, equations


class _Replayed(_Parametrised):
    """The same draw, with given arrays for its coefficients."""

    def __init__(self, draw, values):
        self._draw, self._values = draw, iter(values)

    def parameter(self, value):
        return next(self._values)


def grid_model(name, kind, seed=0):
    """A Problem, its unknowns, and a path t ↦ data along which its equations stay consistent."""
    source = _Parametrised(draw := Draw(kind, seed))
    specs, fits, equations = FORMS[name](source)
    unknowns = [mq.Unknown(shape, **flags) for shape, flags in specs]
    gain, size = (1e-60, 1e95) if kind == "badly scaled" else (1.0, 1.0)
    fitted = [gain * E for E in fits(*unknowns)] if fits else []
    solved = [E / gain for E in equations(*unknowns)] if equations else []
    targets, sides = ([mq.Parameter(E.shape) for E in part] for part in (fitted, solved))
    squares = [mq.sum_squares(E - C) for E, C in zip(fitted, targets, strict=True)]
    constraints = [E == C for E, C in zip(solved, sides, strict=True)]
    problem = mq.Problem(sum(squares) if squares else None, constraints)
    used = set(problem._statement.parameters[0])

    basis = LinearModel(specs, is_complex=draw.is_complex).basis()
    planted = size * draw.rng.standard_normal((2, len(basis)))
    lines = {P: (value, draw.any(*P.shape)) for P, value in source.data.items()}
    lines |= {C: gain * size * draw.any(2, *C.shape) for C in targets}

    def path(t):
        data = {P: start + t * step for P, (start, step) in lines.items()}
        if sides:
            left = FORMS[name](_Replayed(Draw(kind, seed), data.values()))[2]
            images = left(*combined(basis, planted[0] + t * planted[1]))
            data |= {C: image / gain for C, image in zip(sides, images, strict=True)}
        return {P: value for P, value in data.items() if used & P._leaves.keys()}

    return problem, unknowns, path


def line(data, rng, symmetric=()):
    """A straight path through the data in a random direction. Some matrices stay Hermitian."""
    steps = {}
    for key, value in data.items():
        real, imaginary = rng.standard_normal((2, *np.shape(value)))
        step = real + 1j * imaginary if np.iscomplexobj(value) else real
        steps[key] = step + step.conj().T if any(key is other for other in symmetric) else step
    return lambda t: {key: data[key] + t * steps[key] for key in data}


def slopes(problem, unknowns, path, rng, step=1e-5, **options):
    """The slope of a random Re⟨W, X⟩ along a path: by its gradient, and by central differences."""
    solution = problem.solve(path(0.0), **options)
    weights = {X: rng.standard_normal((*X.shape, 2)) @ [1, 1j] for X in unknowns}
    gradient, (before, after) = solution.gradient(weights), map(path, (-step, step))
    claimed = sum(np.vdot(gradient[P], after[P] - before[P]).real for P in before)
    low, high = (problem.solve(data, **options) for data in (before, after))
    measured = sum(np.vdot(W, high[X] - low[X]).real for X, W in weights.items())
    return claimed / (2 * step), measured / (2 * step)
