"""Harsh models with cones and inequalities, each judged against what was planted in it."""

import re
import warnings

import numpy as np

import matrixeq as mq

from .cone_families import FAMILIES, ConeDraw
from .extended import LONG
from .methods import every_method_for
from .planting import spectral_norm
from .random_linear import CLEAR, EPS, ZERO, length
from .reference import real_vector

#: The default tolerance with cones, and the factor allowed for the norms that it is relative to.
TOL, SLACK = 1e-7, 10

#: Verdicts that are faults of the first kind. "Refused" is the second kind.
WRONG = (
    "infeasible answer",
    "wrong objective",
    "inaccurate",
    "wrong status",
    "solved the unsolvable",
    "wrong uniqueness",
    "false proof",
    "crashed",
)


def size_of(point):
    return max(length(real_vector(point)), 1.0)


def is_feasible(model, point):
    """To the tolerance, row by row in balanced units. Huge entries excuse only their rounding."""
    size, planted = size_of(point), size_of(model.point)
    for rule in model.rules:
        gain = spectral_norm(model.matrix(rule.side))
        allowed = SLACK * TOL * (gain * planted + length(real_vector([rule.right.real.clip(0)])))
        if rule.violation(point) > allowed * (not rule.is_declared) + 100 * EPS * gain * size:
            return False
    return True


def objective_error(model, value, misfit):
    """The excess over the planted objective, in units of what the tolerance allows."""
    size, scale = size_of(model.point), 0.0
    if model.fit:
        data = (
            length(real_vector([model.target])) + float(model.fit_factors[1].max(initial=0)) * size
        )
        scale = 2 * (max(misfit, model.misfit(model.point)) + TOL * data) * data
    scale += length(real_vector(model.cost or [])) * size
    return (value - model.objective(model.point)) / (SLACK * TOL * scale or 1.0)


def fault_in_optimum(model, solution, point, digits, tol):
    """What is wrong with the objective, the infimum, the point or `unique`, if anything."""
    unit = (model.draw.gain * model.draw.size) ** 2
    values = [model.objective(point), solution.objective / unit, solution.infimum / unit]
    errors = [objective_error(model, value, model.misfit(point)) * TOL / tol for value in values]
    # The planted point always bounds the optimum from above; from below, only beyond rounding.
    is_sharp = model.is_optimal and model.condition < 1e7
    if max(errors) > 1 or (is_sharp and min(errors) < -SLACK):
        return "wrong objective"
    if not model.is_optimal or model.outcome != "solved" or not model.is_rank_clear:
        return None
    has_multipliers = bool(model.cost or model.draw.misfit)
    least, least_if_active = (
        model.singular_values(False).min(),
        model.singular_values(has_multipliers).min(),
    )
    if solution.unique is False and (least > CLEAR or (least_if_active > 1e-3 and is_sharp)):
        return "wrong uniqueness"
    if (
        solution.unique
        and least_if_active < ZERO
        and has_multipliers
        and not model.draw.is_degenerate
        and digits
    ):
        return "wrong uniqueness"
    # A cost is rounded, and that moves the solution by the square of the condition number.
    is_determined = least > (1e-6 if model.cost else CLEAR) or (
        least_if_active > 0.03 and not model.fit
    )
    distance = length(real_vector(point) - real_vector(model.point)) / size_of(model.point)
    if is_determined and digits and distance > SLACK * max(TOL**0.5, 10.0**-digits):
        return "inaccurate"
    return None


def verdict(model, method):
    """What one solve did, in a few words."""
    is_close = model.margin < (TOL if model.outcome == "not_attained" else SLACK * TOL)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            problem, unknowns = model.problem()
            solution = problem.solve(method=method)
        except mq.NoSolutionError as error:
            proved = "unbounded" if "unbounded" in str(error) else "infeasible"
            if proved == model.outcome:
                return f"proved {proved}"
            return "false proof" if model.is_rank_clear else "gave up on a borderline model"
        except (mq.NotConvergedError, mq.MethodError):
            is_sound = model.is_rank_clear and not is_close
            return "refused" if is_sound else "gave up on a borderline model"
        except Exception:
            return "crashed"
    categories = [w.category for w in caught]
    if not all(issubclass(category, mq.MatrixEqWarning) for category in categories):
        return "crashed"
    point = [solution[X] / LONG(model.draw.size) for X in unknowns]
    if model.outcome in ("infeasible", "unbounded"):
        is_excused = is_close and is_feasible(model, point)
        return "solved, within the tolerance" if is_excused else "solved the unsolvable"
    if not is_feasible(model, point):
        return "infeasible answer"
    if (solution.status == "not_attained") != (mq.NotAttainedWarning in categories):
        return "wrong status"
    said = [re.search(r"about (\d+) digits", str(w.message)) for w in caught]
    digits = min([int(match[1]) for match in said if match], default=6)
    is_told = any("digits of the objective" in str(w.message) for w in caught)
    if fault := fault_in_optimum(model, solution, point, digits, 10.0**-digits if is_told else TOL):
        return fault
    if solution.status != model.outcome:
        # Rounding the data, times the condition number, can take a solution out of the cone.
        is_excused = is_close or model.condition * EPS > TOL / 100
        return "solved, within the tolerance" if is_excused else "wrong status"
    return solution.status.replace("_", " ") + ", with a warning" * (digits < 6)


def drawn(seed):
    """The family's name, and the model."""
    name = list(FAMILIES)[seed % len(FAMILIES)]
    return name, FAMILIES[name](ConeDraw(seed))


def trial(seed):
    """(method, verdict) for the default plan, and for one method that is picked at random."""
    _, model = drawn(seed)
    named = str(np.random.default_rng(seed).choice(every_method_for(model.problem()[0])))
    return [(method, verdict(model, method)) for method in (None, named)]
