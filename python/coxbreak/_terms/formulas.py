"""Formula text becomes terms, through formulaic's parser. Nothing is evaluated here."""

import ast
import re
from typing import Any

from formulaic import Formula  # type: ignore[import-untyped]
from formulaic.parser import DefaultFormulaParser  # type: ignore[import-untyped]

from coxbreak._errors import DataError
from coxbreak._files.tables import Table
from coxbreak._terms.booleans import ConvertOperands
from coxbreak._terms.limits import MAX_COLUMNS
from coxbreak._terms.terms import Factor, Term
from coxbreak._terms.transforms import FUNCTIONS
from coxbreak._wording import nearest, no_such_column, reason

_QUOTED = re.compile(r"""("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')|`([^`]*)`""")
_BASES = {"bs", "cc", "cr", "cs", "ns", "poly"}
# Bases that sum to 1 unless they are constrained, and so repeat the baseline hazard.
_SPANNING_BASES = {"cc", "cr", "cs"}
_ARITHMETIC = "put arithmetic inside I(), as in I(a - b) or I(a**2)"
# formulaic expands this many products in about a second, before it merges repeated terms.
_MOST_PRODUCTS = 100_000


def parse_formula(text: str, table: Table) -> list[Term]:
    """The terms of `text`. A Cox model has no intercept, so "0" and "1" change nothing."""
    try:
        return _terms(text, table)
    except Exception as error:
        meant = nearest(text, table.names, cutoff=0.85)
        if meant is not None and meant not in text:
            raise DataError(no_such_column(text, table.names)) from error
        if isinstance(error, DataError):
            raise
        raise DataError(
            f"{text!r} is neither a column nor a valid formula ({reason(error)}); in a formula, "
            f"put unusual names in `backticks` and {_ARITHMETIC}."
            + (f" The nearest column is {meant!r}." if meant else "")
        ) from error


def _terms(text: str, table: Table) -> list[Term]:
    tree = DefaultFormulaParser(include_intercept=False).get_ast(text)
    if _count_products(tree, text) > _MOST_PRODUCTS:
        raise DataError(
            f"Formula {text!r} expands to too many terms, and the limit is {MAX_COLUMNS} model "
            "columns; write out the interactions that you need."
        )
    parsed: Any = Formula(text, _ordering="none")
    terms = [
        tuple(_factor(factor.expr, factor.eval_method.value, table) for factor in term.factors)
        for term in parsed
        if str(term) != "1"
    ]
    _refuse_lost_names(tree, terms, text, table)
    return sorted(terms, key=len)


def _count_products(node: Any, text: str) -> int:
    """A bound on the terms that expanding `node` forms. Refuses operators that mislead."""
    if not hasattr(node, "operator"):
        return 1
    symbol = node.operator.symbol
    if symbol in ("~", "|", "."):
        raise DataError(
            f"Formula {text!r} has {symbol!r}; give only the terms, joined by +, as in 'a + b'."
        )
    sizes = [_count_products(argument, text) for argument in node.args]
    if symbol in ("**", "^"):
        if sizes[0] == 1:
            raise DataError(f"In formula {text!r}, {symbol} is not a power; {_ARITHMETIC}.")
        return int(sizes[0] ** min(int(str(node.args[1])), 64))
    if symbol == "*":
        return sizes[0] * sizes[1] + sum(sizes)
    return sizes[0] * sizes[1] if symbol == ":" else sum(sizes)


def _leaves(node: Any) -> list[Any]:
    if not hasattr(node, "operator"):
        return [node]
    return [leaf for argument in node.args for leaf in _leaves(argument)]


def _refuse_lost_names(tree: Any, terms: list[Term], text: str, table: Table) -> None:
    """Refuse "a - b", which as a formula means "a"."""
    used = {name for term in terms for factor in term for name in factor.columns}
    for leaf in _leaves(tree):
        if leaf.kind.value == "value":
            continue
        kind = "lookup" if leaf.kind.value == "name" else "python"
        lost = [name for name in _factor(leaf.token, kind, table).columns if name not in used]
        if lost:
            raise DataError(
                f"In formula {text!r}, the minus sign removes {lost[0]!r} from the model; "
                f"leave it out, or {_ARITHMETIC}."
            )


def _factor(label: str, kind: str, table: Table) -> Factor:
    if kind == "lookup":
        name = table.require(label)
        return Factor(name, (name,))
    if kind == "literal":
        raise DataError(f"The formula uses {label} as a term; {_ARITHMETIC}.")
    names = _Names(table)
    node = names.parse(label)
    contrast = None
    if isinstance(node, ast.Call) and ast.unparse(node.func) == "C" and node.args:
        contrast = ", ".join(map(ast.unparse, [*node.args[1:], *node.keywords]))
        node = node.args[0]
    code = ast.unparse(ConvertOperands().visit(names.visit(node)))
    if not names.columns:
        raise DataError(f"Term {label!r} uses no column; remove it.")
    return Factor(label, tuple(names.columns), None if code == "_0" else code, contrast)


class _Names(ast.NodeTransformer):
    """Replaces each column in an expression by `_0`, `_1`, ..., and refuses unknown names."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.columns: list[str] = []

    def parse(self, expression: str) -> ast.expr:
        """The syntax tree, with `a name` written as Q("a name")."""
        text = _QUOTED.sub(lambda found: found[1] or f"Q({found[2]!r})", expression)
        return ast.parse(text.strip(), mode="eval").body

    def alias(self, name: str) -> ast.Name:
        name = self.table.require(name)
        if name not in self.columns:
            self.columns.append(name)
        return ast.Name(f"_{self.columns.index(name)}")

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return self.alias(node.id)

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        dotted = ast.unparse(node)
        if dotted in self.table:
            return self.alias(dotted)
        if dotted.startswith("np."):
            return node
        if isinstance(node.value, ast.Name) and node.value.id not in self.table:
            return self.alias(dotted)
        return self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.expr:
        function = ast.unparse(node.func)
        if function == "Q":
            return self.alias(ast.literal_eval(node.args[0]))
        if not isinstance(node.func, ast.Name):
            node.func = self.visit(node.func)
        elif function not in FUNCTIONS:
            raise DataError(
                f"A formula cannot use {function}() here; C(x) marks categories, as a whole "
                f"factor only, and the functions are {', '.join(sorted(FUNCTIONS))}."
            )
        if function in _BASES:
            _refuse_wide_basis(node, function)
        if function in _SPANNING_BASES and all(key.arg != "constraints" for key in node.keywords):
            node.keywords.append(ast.keyword("constraints", ast.Constant("center")))
        node.args = [self.visit(argument) for argument in node.args]
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        return node


def _refuse_wide_basis(call: ast.Call, function: str) -> None:
    sizes = call.args[1:2] + [key.value for key in call.keywords if key.arg in ("df", "degree")]
    for size in sizes:
        width = size.value if isinstance(size, ast.Constant) else None
        if not isinstance(width, int) or width > MAX_COLUMNS:
            raise DataError(
                f"{function}() is asked for {ast.unparse(size)} columns, and the limit is "
                f"{MAX_COLUMNS}; give a smaller whole number."
            )
