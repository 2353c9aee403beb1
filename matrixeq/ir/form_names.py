"""The name of a model's form."""

from __future__ import annotations

from collections.abc import Sequence

from ..text.formats import shape_text
from .cycles import cycle
from .forms import MatrixEquation, matrix_equation
from .pairs import coupled_pair, mirrored_sum, star_sylvester
from .products import sums_of_products
from .riccati_equation import Model, RiccatiEquation
from .space import Space
from .system import System


def described(model: Model) -> tuple[str, str]:
    """The name of a model's form, and a description of its unknowns and of any rewriting."""
    subject = spaces_text(model.spaces)
    subject += f"\nReduced: {model.compression.summary}" if model.compression else ""
    if isinstance(model, RiccatiEquation):
        subject += f", the {model.wanted} solution"
        subject += f"\nNote: {model.reading}" if model.reason else ""
    return form_name(model) if isinstance(model, System) else model.name, subject


def form_name(system: System) -> str:
    """What a textbook would call the model."""
    if system.has_functions:
        return "regularised fit" if system.fits and system.penalties else "convex model with norms"
    system = system.normalised
    semidefinite = bool(system.cones) or any(space.psd for space in system.spaces)
    if system.cost:
        if semidefinite:
            return "semidefinite program"
        return "quadratic program" if system.fits else "linear program"
    equation = matrix_equation(system)
    classical = _paired_name(system) if isinstance(equation, str) else _classical_name(equation)
    if system.fits:
        if semidefinite:
            return "positive semidefinite least squares"
        if system.constraints:
            return "constrained least squares"
        return f"least squares, {classical}" if classical else "linear least squares"
    if system.cones or not system.equations:
        return "linear matrix inequality" if semidefinite else "linear inequalities"
    if classical:
        return classical
    if len(system.spaces) > 1:
        return f"{'coupled' if isinstance(cycle(system), str) else 'periodic'} matrix equations"
    return "linear matrix equations" if len(system.equations) > 1 else "linear matrix equation"


def _classical_name(equation: MatrixEquation) -> str | None:
    if len(equation.products) == 1:
        return "equation AXB = C"
    if len(equation.products) != 2:
        return None
    if form := equation.lyapunov:
        return "generalized " * bool(form.E) + "discrete " * form.is_discrete + "Lyapunov equation"
    if equation.sylvester:
        return "Sylvester equation"
    return "Stein equation" if equation.stein else "two-term equation AXB + CXD = E"


def _paired_name(system: System) -> str | None:
    if pair := coupled_pair(system):
        return "dual " * pair.is_dual + "coupled Sylvester equations"
    if mirrored := mirrored_sum(system):
        sign, star = "+-"[mirrored.mirror.negated], "ᵀᴴ"[mirrored.mirror.conjugated]
        return f"equation AXB {sign} (AXB){star} = C"
    if form := star_sylvester(system):
        return "TH"[form.star.conjugated] + "-Sylvester equation"
    sums = sums_of_products(system)
    if not isinstance(sums, str) and [[p.unknown for p in s.products] for s in sums] == [[0, 1]]:
        return "equation AXB + CYD = E"
    return None


def spaces_text(spaces: Sequence[Space]) -> str:
    """A description of the first four unknowns."""
    return ", ".join(map(space_text, spaces[:4])) + ", …" * (len(spaces) > 4)


def space_text(space: Space) -> str:
    """Such as ``X 3×3 complex Hermitian``."""
    structure = "psd" if space.psd else space.structure
    words = [space.name, shape_text(space.shape), "complex" if space.is_complex else "", structure]
    return " ".join(filter(None, words))
