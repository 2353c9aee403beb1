"""Finding methods and their options by name."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from ..errors import MethodError, OptionError, suggestion
from ..ir.riccati_equation import Model
from ..methods import registry
from ..methods.protocol import Method
from ..text.encoding import printable


class MethodInfo(NamedTuple):
    """A method's name, its route, and the models that it solves."""

    name: str
    route: str
    solves: str


def list_methods() -> list[MethodInfo]:
    """Every method that ``method=`` can name.

    Returns
    -------
    list of named tuples
        Each has a method's name, its route, and a phrase for the models that it solves.

    Examples
    --------
    >>> import matrixeq as mq
    >>> sorted({method.route for method in mq.list_methods()})
    ['closed-form', 'convex', 'iterative']
    """
    solves: dict[tuple[str, str], list[str]] = {}
    for method in registry.METHODS + registry.RICCATI_METHODS:
        solves.setdefault((method.name, method.route), []).append(method.solves)
    return [MethodInfo(*key, printable("; ".join(texts))) for key, texts in solves.items()]


def methods_named(name: str | None, model: Model | None = None) -> list[Method]:
    """All methods, or those that have this name or route, each in its version for the model."""
    own = registry.kind_of(model).methods if model else []
    every = {m.name: m for m in [*registry.METHODS, *registry.RICCATI_METHODS, *own]}
    found = [method for method in every.values() if name in (None, method.name, method.route)]
    if not found:
        names = list(every)
        routes = list(dict.fromkeys(method.route for method in registry.METHODS))
        raise MethodError(
            f"There is no method {name!r}.{suggestion(str(name), [*names, *routes])} "
            f"The methods are {', '.join(names)}, and the routes are {', '.join(routes)}."
        )
    return found


def check_option_names(options: Iterable[str], general: Iterable[str]) -> None:
    """Refuse a keyword that neither the solve nor any method takes."""
    specific = [option for method in registry.METHODS for option in method.options]
    specific.append("solution")
    for option in options:
        if option not in specific:
            known = list(dict.fromkeys([*general, *specific]))
            raise OptionError(
                f"There is no option {option!r}.{suggestion(option, known)} "
                f"The options are {', '.join(known)}."
            )
