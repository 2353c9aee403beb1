"""What the user writes: expressions over sympy, constraints, input checks, and lowering."""

from . import numpy_functions as numpy_functions  # It gives expressions their indexing, too.
