"""The public names. `matrixeq` offers each of them, and loads this on the first use of one."""

from .api.batch.batch import Batch
from .api.decompositions import gsvd
from .api.one_call import lstsq, solve
from .api.problem import Problem
from .api.solution import Solution
from .certify.certificate import Certificate
from .errors import (
    CrossCheckWarning,
    FallbackWarning,
    GradientError,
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
from .language.constraint import Constraint
from .language.expression import Expression
from .language.functions import block, definite, diag, hstack, inv, psd, symmetric, trace, vstack
from .language.norms import huber, lambda_max, max_abs, norm, sum_abs
from .language.objective import sum_squares
from .language.reshaping import vec
from .language.stack_operators import combine, inner
from .language.symbols import Parameter, Unknown, constant
from .language.tensor_products import kron, partial_trace, partial_transpose
from .linalg.low_rank import LowRank
from .planner.cross_check_report import CrossCheck
from .planner.method_names import list_methods
from .planner.plan import Plan

__all__ = [
    "Batch",
    "Certificate",
    "Constraint",
    "CrossCheck",
    "CrossCheckWarning",
    "Expression",
    "FallbackWarning",
    "GradientError",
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
    "combine",
    "constant",
    "definite",
    "diag",
    "from_cvxpy",
    "gsvd",
    "hstack",
    "huber",
    "inner",
    "inv",
    "kron",
    "lambda_max",
    "list_methods",
    "lstsq",
    "max_abs",
    "norm",
    "partial_trace",
    "partial_transpose",
    "psd",
    "register_cvxpy",
    "solve",
    "sum_abs",
    "sum_squares",
    "symmetric",
    "trace",
    "vec",
    "vstack",
]
