"""Numbers, sizes and tables as a person reads them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from .encoding import printable


def shape_text(shape: Sequence[object]) -> str:
    """``3×4``, ``a vector of 3`` or ``a scalar``."""
    if len(shape) == 1:
        return f"a vector of {shape[0]}"
    return "×".join(map(str, shape)) or "a scalar"


def number_text(value: complex) -> str:
    """Six significant digits, without a real or imaginary part that they would not show."""
    visible = 1e-7 * abs(value)
    if abs(value.imag) <= visible:
        return f"{value.real + 0.0:.6g}"
    if abs(value.real) <= visible:
        return f"{value.imag:.6g}j"
    return f"{value.real:.6g}{value.imag:+.6g}j"


def seconds_text(seconds: float) -> str:
    """A duration in the unit that suits it."""
    return _in_units(seconds, [("ms", 1e-3), ("s", 1), ("min", 60), ("h", 3600), ("days", 86400)])


def bytes_text(count: float) -> str:
    """An amount of memory in the unit that suits it."""
    return _in_units(count, [("kB", 1e3), ("MB", 1e6), ("GB", 1e9), ("TB", 1e12), ("PB", 1e15)])


def _in_units(value: float, units: list[tuple[str, float]]) -> str:
    name, size = next((unit for unit in reversed(units) if value >= unit[1]), units[0])
    return f"{float(f'{value / size:.2g}'):g} {name}"


def table(rows: Sequence[Sequence[str]]) -> str:
    """Left-aligned columns, two spaces apart."""
    rows = [list(map(printable, row)) for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def grouped(reasons: Mapping[str, str]) -> list[str]:
    """Each reason once, after the methods that it holds for."""
    return [
        f"{', '.join(method for method in reasons if reasons[method] == why)} ({why})"
        for why in dict.fromkeys(reasons.values())
    ]
