"""Booleans in expressions count as 0 and 1, as in R.

NumPy adds them as a logical or, refuses to subtract them, and takes their `exp` in half precision.
So an expression's code is rewritten to convert each operand, and stored that way with the fit.
"""

import ast
from typing import Any

import numpy as np

_LOGICAL = (ast.BitAnd, ast.BitOr, ast.Invert)


def as_number(values: Any) -> Any:
    return values.astype(np.float64) if getattr(values, "dtype", None) == np.bool_ else values


def as_flag(values: Any) -> Any:
    """Zeros and ones as booleans, which is how many formats store them."""
    if getattr(getattr(values, "dtype", None), "kind", "") == "f" and np.isin(values, (0, 1)).all():
        return values.astype(np.bool_)
    return values


CONVERSIONS = {"_number": as_number, "_flag": as_flag}


class ConvertOperands(ast.NodeTransformer):
    """Wraps the operands of arithmetic in `_number`, and those of &, | and ~ in `_flag`."""

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        self.generic_visit(node)
        # R's users write ^ for a power, which must stay an error.
        if not isinstance(node.op, ast.BitXor):
            name = "_flag" if isinstance(node.op, _LOGICAL) else "_number"
            node.left, node.right = _wrapped(node.left, name), _wrapped(node.right, name)
        return node

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        self.generic_visit(node)
        node.operand = _wrapped(
            node.operand, "_flag" if isinstance(node.op, _LOGICAL) else "_number"
        )
        return node

    def visit_Call(self, node: ast.Call) -> ast.expr:
        self.generic_visit(node)
        if _takes_numbers(ast.unparse(node.func)):
            node.args = [_wrapped(argument, "_number") for argument in node.args]
        return node


def _takes_numbers(function: str) -> bool:
    """The transforms of formulas do, and NumPy's elementwise functions of doubles."""
    if function.isidentifier():
        return function != "I"
    ufunc = getattr(np, function.removeprefix("np."), None)
    return isinstance(ufunc, np.ufunc) and any(types.endswith("d->d") for types in ufunc.types)


def _wrapped(node: ast.expr, name: str) -> ast.expr:
    if isinstance(node, ast.Constant | ast.List | ast.Tuple | ast.Starred):
        return node
    return ast.Call(ast.Name(name), [node], [])
