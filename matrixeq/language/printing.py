"""Expressions as Python text and as LaTeX. Names are only ever treated as text."""

from __future__ import annotations

import re
from typing import NamedTuple

import sympy
from sympy.matrices.expressions.matexpr import MatrixElement

from ..text.formats import number_text
from .leaf import Leaves
from .operand_names import Names
from .operation import Operation
from .tree import Node, fold, is_matrix, is_symbol, symbols_in, written_operands

_SUM, _PRODUCT, _ATOM = range(3)

#: A sum is cut short after this many characters, so that a message that quotes it stays readable.
_LONGEST = 240

_GREEK = set(
    "alpha beta gamma delta epsilon zeta eta theta kappa lambda mu nu xi pi rho sigma tau phi chi "  # noqa: SIM905
    "psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega".split()
)


class _Piece(NamedTuple):
    text: str
    binding: int = _ATOM

    def within(self, binding: int) -> str:
        return self.text if self.binding >= binding else f"({self.text})"


class Printer:
    """Writes the trees of one model as the user would type them."""

    relations = {"==": "==", ">=": ">=", "<=": "<=", ">>": ">>", "<<": "<<"}
    matrix_times, scalar_times, entrywise_times = " @ ", " * ", " * "
    postfixes = {sympy.Transpose: "{}.T", sympy.Adjoint: "{}.H", sympy.conjugate: "{}.conj()"}
    squared_norm, power, index, ellipsis = "‖{}‖²", "{}**{}", "{}[{}]", "…"

    def __init__(self, roots: list[Node], leaves: Leaves) -> None:
        self.symbols = symbols_in(roots)
        self.names = Names(self.symbols, leaves)
        self._leaves = leaves

    def __call__(self, node: Node, as_factor: bool = False) -> str:
        return fold(node, self._piece, written_operands).within(_PRODUCT if as_factor else _SUM)

    def name(self, name: str) -> str:
        """A user's name."""
        return name

    def call(self, function: str, arguments: list[str]) -> str:
        """A function applied to arguments."""
        return f"{function}({', '.join(arguments)})"

    def inverse(self, matrix: _Piece) -> str:
        """The inverse of a matrix."""
        return self.call("inv", [matrix.text])

    def exponent(self, text: str) -> str:
        """An exponent, in parentheses unless it is one number or name."""
        return text if re.fullmatch(r"-?[\w.]+", text) else f"({text})"

    def settings(self, text: str) -> list[str]:
        """The arguments of a call that are not expressions."""
        return [self.name(text)] if text else []

    def kronecker(self, factors: list[_Piece]) -> _Piece:
        """A Kronecker product."""
        return _Piece(self.call("kron", [factor.text for factor in factors]))

    def grid(self, rows: list[list[str]]) -> str:
        """A matrix of blocks or entries."""
        return "[" + ", ".join(f"[{', '.join(row)}]" for row in rows) + "]"

    def _piece(self, node: Node, parts: list[_Piece]) -> _Piece:
        piece = self._compose(node, parts)
        if parts and len(piece.text) > 4 * _LONGEST:
            return _Piece(self.ellipsis)
        return piece

    def _compose(self, node: Node, parts: list[_Piece]) -> _Piece:
        if is_symbol(node):
            name = self.name(self.names[node])
            transposed = self.names.is_transpose(node)
            return _Piece(self.postfixes[sympy.Transpose].format(name) if transposed else name)
        if not is_matrix(node) and _is_plain_number(node):
            text = str(node) if node.is_Rational else number_text(complex(node))
            return _Piece(text, _SUM if re.search(r"\d[+-]", text) else _PRODUCT)
        if isinstance(node, Operation) and node.function == "index":
            return _Piece(self.index.format(parts[0].within(_ATOM), self.name(node.settings)))
        if isinstance(node, Operation):
            shown = [part.text for part in parts[:-1] or parts]
            return _Piece(self.call(node.function, shown + self.settings(node.settings)))
        if isinstance(node, sympy.KroneckerProduct):
            return self.kronecker(parts)
        if isinstance(node, sympy.Add):
            return self._sum(parts)
        if isinstance(node, sympy.Mul):
            return self._product(node, parts)
        if isinstance(node, sympy.HadamardProduct):
            return _Piece(self.entrywise_times.join(p.within(_ATOM) for p in parts), _SUM + 1)
        if isinstance(node, sympy.Transpose) and isinstance(node.arg, sympy.Adjoint):
            inner = parts[0].text.removesuffix(self.postfixes[sympy.Adjoint].format(""))
            if inner != parts[0].text:
                return _Piece(self.postfixes[sympy.conjugate].format(inner))
        if type(node) in self.postfixes:
            return _Piece(self.postfixes[type(node)].format(parts[0].within(_ATOM)))
        if isinstance(node, sympy.Inverse):
            return _Piece(self.inverse(parts[0]))
        if isinstance(node, sympy.Pow | sympy.MatPow | sympy.HadamardPower):
            exponent = self.exponent(parts[1].text)
            return _Piece(self.power.format(parts[0].within(_ATOM), exponent), _PRODUCT)
        if isinstance(node, MatrixElement | sympy.MatrixSlice):
            return self._indexed(node, parts[0])
        if isinstance(node, sympy.MatrixBase) or type(node) is sympy.BlockMatrix:
            width = (node if isinstance(node, sympy.MatrixBase) else node.blocks).shape[1]
            texts = [part.text for part in parts]
            return _Piece(self.grid([texts[k : k + width] for k in range(0, len(texts), width)]))
        constants = {sympy.Identity: "I", sympy.ZeroMatrix: "0", sympy.OneMatrix: "1"}
        if type(node) in constants:
            return _Piece(constants[type(node)])
        functions = {sympy.Trace: "trace", sympy.DiagonalOf: "diag", sympy.DiagMatrix: "diag"}
        function = functions.get(type(node), type(node).__name__)
        return _Piece(self.call(function, [part.text for part in parts]))

    def _sum(self, parts: list[_Piece]) -> _Piece:
        text = parts[0].text
        for part in parts[1:]:
            if len(text) > _LONGEST:
                return _Piece(f"{text} + {self.ellipsis}", _SUM)
            text += f" - {part.text[1:]}" if part.text.startswith("-") else f" + {part.text}"
        return _Piece(text, _SUM)

    def _product(self, node: Node, parts: list[_Piece]) -> _Piece:
        sign, scalars, matrices = "", [], []
        has_one_matrix = sum(map(is_matrix, node.args)) == 1
        for arg, part in zip(node.args, parts, strict=True):
            if arg is sympy.S.NegativeOne:
                sign = "" if sign else "-"
            elif not is_matrix(arg):
                scalars.append(part)
            elif not (_only_broadcasts(arg) and has_one_matrix and scalars):
                grouped = isinstance(arg, sympy.HadamardProduct)
                matrices.append(part.within(_ATOM if grouped else _PRODUCT))
        texts = [part.within(_PRODUCT) for part in scalars]
        texts += [self.matrix_times.join(matrices)] if matrices else []
        texts[1:] = [f"({text})" if text.startswith("-") else text for text in texts[1:]]
        text = sign + (self.scalar_times.join(texts) or "1")
        return _Piece(text.removeprefix("--"), _PRODUCT)

    def _indexed(self, node: Node, parent: _Piece) -> _Piece:
        leaf = self._leaves.get(node.args[0]) if is_symbol(node.args[0]) else None
        axes = len(leaf.shape) if leaf else 2
        axes = node.args[0].ndim if isinstance(node.args[0], Operation) else axes
        if isinstance(node, MatrixElement):
            indices = [str(index) for index in node.args[1:]]
        else:
            indices = [":".join(map(str, s[:2] if s[2] == 1 else s)) for s in node.args[1:]]
        if not axes:
            return parent
        return _Piece(self.index.format(parent.within(_ATOM), ", ".join(indices[:axes])))


class LatexPrinter(Printer):
    """Writes the trees of one model as mathematics."""

    relations = {"==": "=", ">=": r"\geq", "<=": r"\leq", ">>": r"\succeq", "<<": r"\preceq"}
    matrix_times, scalar_times, entrywise_times = " ", r" \, ", r" \circ "
    postfixes = {
        sympy.Transpose: r"{}{{}}^{{\mathsf{{T}}}}",
        sympy.Adjoint: r"{}{{}}^{{\mathsf{{H}}}}",
        sympy.conjugate: r"\overline{{{}}}",
    }
    squared_norm = r"\left\| {} \right\|_F^2"
    power, index, ellipsis = "{{{}}}^{{{}}}", "{{{}}}_{{{}}}", r"\cdots"

    def name(self, name: str) -> str:
        plain = re.fullmatch(r"([A-Za-z]+?)(?:_?([0-9]+)|_([A-Za-z]))?", name)
        if plain and (len(plain[1]) == 1 or plain[1] in _GREEK):
            stem = plain[1] if len(plain[1]) == 1 else "{\\" + plain[1] + "}"
            subscript = plain[2] or plain[3]
            return f"{stem}_{{{subscript}}}" if subscript else stem
        return r"\mathrm{" + "".join(map(_latex_character, name)) + "}"

    def call(self, function: str, arguments: list[str]) -> str:
        if function == "inner":
            return rf"\langle {', '.join(arguments)} \rangle"
        function = {"real": "Re", "imag": "Im"}.get(function, function)
        return super().call(self.name(function), arguments)

    def inverse(self, matrix: _Piece) -> str:
        return self.power.format(matrix.within(_ATOM), "-1")

    def exponent(self, text: str) -> str:
        return text

    def kronecker(self, factors: list[_Piece]) -> _Piece:
        return _Piece("(" + r" \otimes ".join(factor.within(_ATOM) for factor in factors) + ")")

    def grid(self, rows: list[list[str]]) -> str:
        body = r" \\ ".join(" & ".join(row) for row in rows)
        return rf"\begin{{bmatrix}} {body} \end{{bmatrix}}"


def _latex_character(character: str) -> str:
    if character.isalnum() or character in ".,:;+-*/=()[]!?|'":
        return character
    if character in "#$%&_{}":
        return "\\" + character
    symbols = {"\\": r"\backslash ", "<": r"{\lt}", ">": r"{\gt}", "^": r"\wedge ", "~": r"\sim "}
    return symbols.get(character, r"\ ")


def _only_broadcasts(node: Node) -> bool:
    """Whether a scalar times this matrix was written as the scalar alone."""
    is_one = isinstance(node, sympy.Identity) and node.shape == (1, 1)
    return is_one or isinstance(node, sympy.OneMatrix)


def _is_plain_number(node: Node) -> bool:
    """Whether the node is a real or complex literal, judged without walking a deep tree."""
    if not node.args:
        return bool(node.is_number and node.is_finite)
    return type(node) in (sympy.Add, sympy.Mul) and all(
        all(not leaf.args and leaf.is_number for leaf in arg.args or [arg])
        and type(arg) is not sympy.Pow
        and (arg.is_Mul or not arg.args)
        for arg in node.args
    )
