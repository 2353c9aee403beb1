"""From a statement and its data to a lowered model, of whichever kind it is."""

from __future__ import annotations

from dataclasses import replace

from ..errors import OptionError
from ..ir.riccati_equation import Model
from ..language.binding import Binding
from ..language.inputs import checked_rcond
from ..language.layout import Layout
from ..language.lowering import lower
from ..language.riccati_lowering import lower_riccati
from ..language.sphere_lowering import lower_sphere_fit
from ..language.statement import Statement
from ..methods.protocol import Settings
from ..planner.memory_limit import too_large
from ..text.formats import bytes_text


def lowered(statement: Statement, binding: Binding, layout: Layout, settings: Settings) -> Model:
    """A RiccatiEquation, a SphereFit or a System."""
    limit, options = settings.memory_limit, settings.options
    if "solution" in options and not statement.may_be_riccati:
        raise OptionError("solution= is for a Riccati equation, and this model is not one.")
    # Lowering itself makes arrays of the unknowns' sizes, so this cannot wait for the plan.
    if (least := 3 * layout.dense_bytes) > limit:
        needs = f"working with a dense {', '.join(layout.names)} takes {bytes_text(least)} or more"
        raise too_large(needs, limit)
    rcond = checked_rcond(options.get("rcond"))
    try:
        if statement.may_be_riccati:
            return lower_riccati(statement, binding, limit, options.get("solution"))
        if statement.is_on_sphere:
            fit = lower_sphere_fit(statement, binding, limit)
            return replace(fit, system=replace(fit.system, rcond=rcond))
        system = lower(statement, binding, limit)
        return system if rcond is None else replace(system, rcond=rcond)
    except MemoryError:
        raise too_large("an expression in the model is too large", limit) from None
