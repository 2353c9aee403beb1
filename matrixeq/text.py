"""Numbers, sizes and tables as a person reads them."""

from __future__ import annotations

import sys
import unicodedata
from collections.abc import Mapping, Sequence

#: How our symbols are spelt on a stream that lacks them. The arrow of a plan keeps its width.
_IN_ASCII = {
    "→": ">",
    "‖": "||",
    "×": "x",
    "·": "*",
    "…": "...",
    "∞": "inf",
    "≤": "<=",
    "≥": ">=",
    "⪰": ">>",
    "±": "+-",
    "≈": "~",
    "−": "-",
}


def printable(text: str) -> str:
    """The text, with whatever standard output cannot encode spelt in ASCII.

    Redirected output on Windows is cp1252, where ``print`` raises on most mathematical symbols.
    """
    encoding = getattr(sys.stdout, "encoding", None)
    if text.isascii() or not isinstance(encoding, str) or _can_encode(text, encoding):
        return text
    return "".join(c if _can_encode(c, encoding) else _spelt(c) for c in text)


def _can_encode(text: str, encoding: str) -> bool:
    try:
        text.encode(encoding)
    except (UnicodeError, LookupError):
        return False
    return True


def _spelt(character: str) -> str:
    """``^H`` for a superscript, ``_1`` for a subscript, ``sigma`` for σ, or else an escape."""
    if character in _IN_ASCII:
        return _IN_ASCII[character]
    kind, _, code = unicodedata.decomposition(character).partition(" ")
    if kind in ("<super>", "<sub>"):
        return ("^" if kind == "<super>" else "_") + "".join(
            _spelt(chr(int(part, 16))) for part in code.split()
        )
    name = unicodedata.name(character, "").replace("LAMDA", "LAMBDA").split()
    if len(name) == 4 and name[0] == "GREEK" and name[2] == "LETTER":
        return name[3].lower() if name[1] == "SMALL" else name[3].title()
    return character.encode("ascii", "backslashreplace").decode()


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
