"""The rewrites by which a general method's time does not depend on how a model was spelled."""

from .fixed_entries import Elimination
from .reduction import Reduction
from .scalar_constraints import Gathering

PRESOLVE: tuple[type[Reduction], ...] = (Gathering, Elimination)
