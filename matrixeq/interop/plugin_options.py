"""Which of a solve's keywords are matrixeq's, and which are for cvxpy if it has to take over."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from ..errors import OptionError, suggestion
from ..methods import registry

_GENERAL = ("algorithm", "tol", "max_iter", "time_limit", "memory_limit", "progress", "cross_check")

#: Keywords that ask cvxpy for something other than a convex solve.
_MODES = ("gp", "qcp", "nlp", "requires_grad")

#: cvxpy's other keywords, and the settings of its default solvers.
_CVXPY_KEYWORD = re.compile(
    r"warm_start|(solver_)?verbose|bibtex|(enforce|ignore)_dpp|canon_backend|use_quad_obj|low|high"
    r"|eps(_\w+)?|(reduced_)?tol_\w+|max_iters|time_limit_secs|accept_unknown|polish(ing)?|alpha"
    r"|rho(_x)?|sigma|scal(e|ing)|normalize|use_indirect|(acceleration|adaptive|equilibrate)_\w+"
    r"|\w+_(regularization|refinement)_\w+|max_(step_fraction|threads)|\w+_(params|options)"
)


class Options(NamedTuple):
    """Keywords for `Problem.solve` and for cvxpy's, and any of `_MODES` that is set."""

    ours: dict[str, Any]
    theirs: dict[str, Any]
    mode: str | None


def sorted_options(solver: Any, keywords: Mapping[str, Any]) -> Options:
    """Split the keywords between matrixeq and cvxpy.

    An unknown keyword goes to the solver if one is named, and otherwise raises OptionError.
    """
    specific = {name for method in registry.METHODS for name in method.options} - {"solver"}
    ours: dict[str, Any] = {}
    theirs = {} if solver is None else {"solver": solver}
    for name, value in keywords.items():
        is_theirs = name in _MODES or _CVXPY_KEYWORD.fullmatch(name)
        if name in _GENERAL or (name in specific and not is_theirs):
            ours |= {} if value is None else {"method" if name == "algorithm" else name: value}
            # Clarabel, OSQP and others spell their limits as we do; SCS would refuse them.
            if name in ("max_iter", "time_limit") and str(solver).upper() not in ("NONE", "SCS"):
                theirs[name] = value
        elif is_theirs or solver is not None:
            theirs[name] = value
        else:
            known = ["strict", *_GENERAL, *sorted(specific)]
            raise OptionError(
                f"There is no option {name!r}.{suggestion(name, known)} The options are "
                f"{', '.join(known)}, and cvxpy's own. For a solver's setting, name the solver=."
            )
    mode = next((mode for mode in _MODES if keywords.get(mode)), None)
    return Options(ours, theirs, mode)
