"""Presolve: rewrites that make a general method's time independent of how a model was written."""

from .fixed_entries import Elimination
from .reduction import Reduction
from .scalar_constraints import Gathering

PRESOLVE: tuple[type[Reduction], ...] = (Gathering, Elimination)
