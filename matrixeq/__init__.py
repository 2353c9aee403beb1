"""Linear matrix equations and constrained matrix least squares, written as on paper."""

from .batch.batch import Batch
from .decompositions import gsvd
from .errors import (
    CrossCheckWarning,
    FallbackWarning,
    IllConditionedWarning,
    MatrixEqError,
    MatrixEqWarning,
    MethodError,
    ModelError,
    NoSolutionError,
    NotAttainedWarning,
    NotConvergedError,
    NotUniqueWarning,
    TrivialSolutionWarning,
)
from .interop import from_cvxpy, register_cvxpy
from .linalg.low_rank import LowRank
from .model.constraint import Constraint
from .model.expression import Expression
from .model.functions import block, definite, diag, psd, symmetric, trace
from .model.objective import sum_squares
from .model.symbols import Parameter, Unknown, constant
from .planning.agreement import CrossCheck
from .planning.plan import Plan, list_methods
from .problem import Problem, lstsq, solve
from .solution import Solution
from .verify.certificate import Certificate

__version__ = "0.1.0"

__all__ = [
    "Batch",
    "Certificate",
    "Constraint",
    "CrossCheck",
    "CrossCheckWarning",
    "Expression",
    "FallbackWarning",
    "IllConditionedWarning",
    "LowRank",
    "MatrixEqError",
    "MatrixEqWarning",
    "MethodError",
    "ModelError",
    "NoSolutionError",
    "NotAttainedWarning",
    "NotConvergedError",
    "NotUniqueWarning",
    "Parameter",
    "Plan",
    "Problem",
    "Solution",
    "TrivialSolutionWarning",
    "Unknown",
    "block",
    "constant",
    "definite",
    "diag",
    "from_cvxpy",
    "gsvd",
    "list_methods",
    "lstsq",
    "psd",
    "register_cvxpy",
    "solve",
    "sum_squares",
    "symmetric",
    "trace",
]
