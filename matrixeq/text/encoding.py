"""Mathematical symbols on a stream that cannot encode them."""

from __future__ import annotations

import sys
import unicodedata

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
