"""Running one problem on every method that accepts it."""

import re

import matrixeq as mq
from matrixeq.methods.protocol import Settings
from matrixeq.methods.registry import METHODS
from matrixeq.planner.candidate import Candidate, considered

#: A shortcut learns only as it runs whether it holds. These are its grounds for giving way.
REASONS_TO_GIVE_UP = {
    "schur": "well enough conditioned",
    "sparse-lu": "does not have full rank",
    "doubling": "not stable|singular",
    "gmres": "singular|not certified",
    "admm": "do not settle|not certified",
}
STATIONARY = [method.name for method in METHODS if "step" in method.options]
REASONS_TO_GIVE_UP |= dict.fromkeys(
    STATIONARY, "singular|full rank|no step can converge|on its diagonal|converges slowly"
)


def methods_for(problem, data=None):
    return [candidate.method for candidate in problem.plan(data).candidates]


def every_method_for(problem):
    """With those that run only on request."""
    system, _ = problem._lower(None, settings := Settings())
    offers = [considered(method, system, settings) for method in METHODS if method.is_on_request]
    return methods_for(problem) + [offer.method for offer in offers if isinstance(offer, Candidate)]


def refusals(problem, message):
    """Check that the default plan, and each method that does not give up, proves it unsolvable."""
    for method in [None, *methods_for(problem)]:
        try:
            assert solved_or_given_up(problem, method) is None
        except mq.NoSolutionError as error:
            assert re.search(message, str(error)), error


def solved_or_given_up(problem, method, **options):
    """The method's solution, or None if it gives up on grounds that it is allowed."""
    try:
        return problem.solve(method=method, **options)
    except (mq.MethodError, mq.NotConvergedError) as error:
        if method in REASONS_TO_GIVE_UP and re.search(REASONS_TO_GIVE_UP[method], str(error)):
            return None
        raise


def solutions(problem, **options):
    """The default plan's solution, and then each method's. All must be certified."""
    for method in [None, *methods_for(problem, options.get("data"))]:
        if solution := solved_or_given_up(problem, method, **options):
            assert solution.status == "solved" and method in (None, solution.method)
            yield solution
