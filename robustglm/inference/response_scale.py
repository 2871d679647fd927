"""What the y of dy/dx and ey/ex is, when the formula transforms the response."""

import ast
import math
from dataclasses import dataclass

from robustglm.inputs.expressions import variable_of

# What turns a change in each logarithm into one in the natural logarithm.
_LOGS = {"log": 1.0, "log1p": 1.0, "log2": math.log(2), "log10": math.log(10)}
_POWERS = {"sqrt": 1 / 2, "cbrt": 1 / 3, "square": 2.0, "reciprocal": -1.0}


@dataclass(frozen=True)
class ResponseScale:
    """Effects are ``factor`` times the changes of the predictions or, with ``logs``, of their logs.

    ``name`` says in a few words what changes. ``doubt`` is a note that deserves a warning.
    """

    name: str
    logs: bool
    factor: float = 1.0
    note: str | None = None
    doubt: str | None = None


def response_scale(
    code: str | None, response: str, outcome: str, is_linear: bool, is_proportional: bool
) -> ResponseScale:
    """``code`` is that of a formula's response, and ``outcome`` says what the model predicts.

    If a linear model predicts ``log(v)``, its changes are already proportional changes of v. If a
    model predicts ``v**p``, its proportional changes are p times those of v.
    """
    if code is None or variable_of(code) is not None:
        note = (
            f"ey is a proportional change of {response} itself. If that is a logarithm already, "
            'method="dyex" gives the elasticities, and "dydx" the semi-elasticities.'
        )
        if is_proportional:
            return ResponseScale(f"log of the {outcome}", True, note=note if is_linear else None)
        return ResponseScale(outcome, False)
    node, multiple = _without_constants(ast.parse(code.strip(), mode="eval").body)
    function = _function(node)
    is_log = function in _LOGS and is_linear and len(getattr(node, "args", ())) == 1
    if not is_proportional:
        note = f"The effects are in the units of {response}, as the formula writes it."
        if is_log:
            note += f' method="eydx" gives proportional changes of {_argument(node)}.'
        return ResponseScale(outcome, False, note=note)
    if is_log:
        inner = _argument(node)
        note = (
            f"The response is a logarithm, so ey is a proportional change of {inner} (of its "
            f"geometric mean), and not of {response}."
        )
        return ResponseScale(f"log of {inner}", False, _LOGS[function] / multiple, note)
    if (power := _power(node)) is not None:
        inner, exponent = power
        note = (
            f"The response is a power, so ey is a proportional change of {inner} (of the "
            f"prediction transformed back), and not of {response}."
        )
        return ResponseScale(f"log of {inner}", True, 1 / exponent, note)
    if _is_product(node):
        return ResponseScale(f"log of the {outcome}", True)
    doubt = (
        f"ey is a proportional change of {response} as a whole, so these are no elasticities of "
        "the variable in it. For those, model the variable itself with a log link, or its np.log()."
    )
    return ResponseScale(f"log of the {outcome}", True, doubt=doubt)


def _function(node: ast.expr) -> str:
    function = getattr(node, "func", None)
    return getattr(function, "id", None) or getattr(function, "attr", "")


def _argument(node: ast.expr) -> str:
    assert isinstance(node, ast.Call)
    text = ast.unparse(node.args[0])
    return f"1 + {text}" if _function(node) == "log1p" else text


def _number(node: ast.expr) -> float | None:
    """The value of a constant other than 0, such as ``-2`` or ``1 / 3``."""
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Div):
        top = _number(node.left)
        bottom = _number(node.right)
        return top / bottom if top and bottom else None
    try:
        return float(ast.literal_eval(node)) or None
    except (ValueError, TypeError):
        return None


def _without_constants(node: ast.expr) -> tuple[ast.expr, float]:
    """The expression without ``I()`` and constant multiples, and the product of those."""
    inner = None
    multiple = 1.0
    if isinstance(node, ast.Call) and _function(node) == "I" and node.args:
        inner = node.args[0]
    elif isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub):
        inner = node.operand
        multiple = -1.0
    elif isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult | ast.Div):
        divides = isinstance(node.op, ast.Div)
        if right := _number(node.right):
            inner = node.left
            multiple = 1 / right if divides else right
        elif not divides and (left := _number(node.left)):
            inner = node.right
            multiple = left
    if inner is None:
        return node, 1.0
    bare, more = _without_constants(inner)
    return bare, multiple * more


def _power(node: ast.expr) -> tuple[str, float] | None:
    """The base and the exponent, if the expression is a power of a variable or of a product."""
    base = node
    exponent = None
    if isinstance(node, ast.Call) and node.args and _function(node) in _POWERS:
        base = node.args[0]
        exponent = _POWERS[_function(node)]
    elif isinstance(node, ast.Call) and len(node.args) == 2 and _function(node) == "power":
        base = node.args[0]
        exponent = _number(node.args[1])
    elif isinstance(node, ast.BinOp) and isinstance(node.op, ast.Pow):
        base = node.left
        exponent = _number(node.right)
    elif isinstance(node, ast.BinOp) and isinstance(node.op, ast.Div) and _number(node.left):
        base = node.right
        exponent = -1.0
    return None if exponent is None else (ast.unparse(base), exponent)


def _is_product(node: ast.expr) -> bool:
    """Whether it is a variable in other units, or a ratio such as income per head."""
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult | ast.Div):
        return _is_product(node.left) and _is_product(node.right)
    return isinstance(node, ast.Constant) or variable_of(ast.unparse(node)) is not None
