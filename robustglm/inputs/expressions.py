"""What the Python code in a formula refers to."""

import ast
from collections.abc import Container
from functools import lru_cache

import numpy as np

# Code that deals with missing values itself must be given them.
_MISSING_AWARE = {"fillna", "isna", "isnull", "isnan", "notna", "notnull", "nan_to_num", "isfinite"}
_MISSING_AWARE |= {"ffill", "bfill", "interpolate", "combine_first", "fmax", "fmin"}
_MISSING_AWARE |= {"nansum", "nanmean", "nanmax", "nanmin"}
_LAGS = {"shift", "diff", "pct_change", "rolling"}
# These turn a missing value into an ordinary one without being asked to.
_RECODINGS = {"where", "select", "isin", "between", "astype", "digitize", "mask"}
_SUMMARIES = {"mean", "median", "std", "var", "min", "max", "sum", "rank", "quantile", "zscore"}
_SUMMARIES |= {"qcut", "groupby", "cumsum", "iloc", "codes", "factorize", "percentile", "len"}
_SUMMARIES |= {"nanmedian", "nanstd", "ptp", "rankdata", "winsorize", "expanding", "mode"}
_LOGS_AND_ROOTS = {"log", "log2", "log10", "sqrt"}
_POWERS = {"I", "power", "pow", "square"}


def variable_of(code: str) -> str | None:
    """The column name, if the code is nothing else."""
    return _variable(_parse(code))


def factor_variable(code: str) -> str | None:
    """The column name, if the code is that or ``C`` of it."""
    node = _parse(code)
    is_wrapped = isinstance(node, ast.Call) and getattr(node.func, "id", None) == "C" and node.args
    return _variable(node.args[0] if isinstance(node, ast.Call) and is_wrapped else node)


def names_in(code: str) -> list[str]:
    """The free names of the code, with ``Q("a b")`` counted as the name it quotes."""
    nodes = list(ast.walk(_parse(code)))
    bound = {node.arg for node in nodes if isinstance(node, ast.arg)}
    bound |= {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
    names = (_variable(node) for node in nodes)
    return list(dict.fromkeys(name for name in names if name is not None and name not in bound))


@lru_cache(maxsize=1024)
def called_names(code: str) -> frozenset[str]:
    """The names that stand where only a function, a contrast or NumPy makes sense."""
    return frozenset(node.id for node in tool_nodes(_parse(code)))


def tool_nodes(tree: ast.AST) -> list[ast.Name]:
    tools: list[ast.expr] = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Call):
            tools += [node.func, *node.args[1:2] * (getattr(node.func, "id", None) == "C")]
        elif isinstance(node, ast.Attribute) and getattr(node.value, "id", None) == "np":
            tools.append(node.value)
    return [node for node in tools if isinstance(node, ast.Name)]


@lru_cache(maxsize=1024)
def value_names(code: str) -> frozenset[str]:
    """The names that stand anywhere else."""
    tools = set(tool_nodes(_parse(code)))
    names = (_variable(node) for node in ast.walk(_parse(code)) if node not in tools)
    return frozenset(name for name in names if name is not None)


@lru_cache(maxsize=1024)
def unfilled_names(code: str) -> frozenset[str] | None:
    """If the code fills missing values, the names that it compares or recodes unfilled."""
    nodes = list(ast.walk(_parse(code)))
    fills = [node for node in nodes if isinstance(node, ast.Call) and _is_fill(node)]
    if not fills:
        return None
    compared = (node for node in nodes if isinstance(node, ast.Compare))
    filled = {name for node in fills for name in names_in(ast.unparse(node))}
    return frozenset(name for node in compared for name in names_in(ast.unparse(node))) - filled


def _is_fill(call: ast.Call) -> bool:
    replaces_nan = _called(call) == "replace" and "nan" in ast.unparse(
        call.args[0] if call.args else call
    )
    has_default = any(keyword.arg == "fill_value" for keyword in call.keywords)
    return _called(call) in _MISSING_AWARE or replaces_nan or has_default


def _called(node: ast.AST) -> str | None:
    function = getattr(node, "func", None)
    return getattr(function, "id", None) or getattr(function, "attr", None)


def may_hide_missing(code: str) -> bool:
    """Whether the code compares or recodes, which takes a missing value for a "no"."""
    compares = any(isinstance(node, ast.Compare) for node in ast.walk(_parse(code)))
    return compares or bool(_attributes(code) & _RECODINGS)


@lru_cache(maxsize=1024)
def multiplies(code: str) -> bool:
    """Whether the code takes products or powers for a number, which integers could overflow."""
    nodes = list(ast.walk(_parse(code)))
    called = {_called(node) for node in nodes}
    has_product = any(isinstance(node, ast.Pow | ast.Mult) for node in nodes)
    has_product = has_product or bool(called & {"power", "pow", "square", "mul", "multiply"})
    return has_product and not called & {"C", "astype"}


def arguments_of(code: str, functions: Container[str] = _LOGS_AND_ROOTS) -> list[str]:
    """The code of the first argument in each call of these functions."""
    calls = (node for node in ast.walk(_parse(code)) if isinstance(node, ast.Call) and node.args)
    return [ast.unparse(call.args[0]) for call in calls if _called(call) in functions]


def is_elementwise(code: str) -> bool:
    """Whether the code is plainly arithmetic on one row, with at most NumPy's ufuncs."""
    for node in ast.walk(_parse(code)):
        if isinstance(node, ast.Attribute):
            of_numpy = getattr(node.value, "id", None) == "np"
            if not (of_numpy and isinstance(getattr(np, node.attr, None), np.ufunc)):
                return False
        elif isinstance(node, ast.Call) and not isinstance(node.func, ast.Attribute):
            if _called(node) not in ("I", "C", "Q"):
                return False
        elif isinstance(node, ast.Subscript | ast.comprehension):
            return False
    return True


def is_lagged(code: str) -> bool:
    return bool(_attributes(code) & _LAGS)


def expects_gaps(code: str) -> bool:
    """Whether the code leaves values missing on purpose."""
    # Unlike the method, NumPy's where leaves none.
    methods = _attributes(code.replace("np.where(", "np.select("))
    return bool(methods & {"nan", "where", "mask"})


def bar_operands(code: str) -> tuple[str, str] | None:
    node = _parse(code)
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitOr):
        return ast.unparse(node.left), ast.unparse(node.right)
    return None


def _attributes(code: str) -> set[str]:
    return {node.attr for node in ast.walk(_parse(code)) if isinstance(node, ast.Attribute)}


def summarises_column(code: str) -> bool:
    """Whether a row's value depends on the other rows, as in ``x - x.mean()``."""
    calls = [node for node in ast.walk(_parse(code)) if isinstance(node, ast.Call)]
    counts_bins = any(
        _called(call) == "cut" and isinstance(bins, ast.Constant)
        for call in calls
        for bins in [*call.args[1:2], *(k.value for k in call.keywords if k.arg == "bins")]
    )
    return counts_bins or bool((_attributes(code) | {_called(c) for c in calls}) & _SUMMARIES)


def has_bare_comparisons(code: str) -> bool:
    """Whether the code has ``a > 1 & b < 2``, in which Python takes ``1 & b`` first."""
    comparisons = (node for node in ast.walk(_parse(code)) if isinstance(node, ast.Compare))
    return any(
        isinstance(getattr(middle, "op", None), ast.BitAnd | ast.BitOr)
        for node in comparisons
        for middle in node.comparators[:-1]
    )


def has_caret_power(code: str) -> bool:
    """Whether the code has R's ``x^2``, which Python reads as exclusive or."""
    operations = [node for node in ast.walk(_parse(code)) if isinstance(node, ast.BinOp)]
    return any(
        isinstance(n.op, ast.BitXor) and isinstance(n.right, ast.Constant) for n in operations
    )


def is_root(code: str) -> bool:
    """Whether the code takes a square root, so that its variable is a power of it."""
    return any(
        "sqrt" in (getattr(node, "attr", None), getattr(node, "id", None))
        or (isinstance(getattr(node, "op", None), ast.Pow) and ast.unparse(node).endswith("** 0.5"))
        for node in ast.walk(_parse(code))
    )


def base_quantities(code: str, *, is_basis: bool) -> list[str]:
    """The quantities that a polynomial, product or spline term is built from.

    Powers of a normal variable are far from normal, so distances computed from them would
    downweight ordinary rows. ``is_basis`` says that the code gives several columns.
    """
    node = _parse(code)
    columns = [node]
    call = node.value if isinstance(node, ast.Subscript) else node
    if is_basis and isinstance(call, ast.Call) and call.args:
        columns = [column for argument in call.args for column in _stacked(argument) or [argument]]
    elif is_basis:
        columns = _stacked(node) or columns
    parts = [part for column in columns for part in _bases(column)]
    return [code if part is node else ast.unparse(part) for part in parts]


def _stacked(node: ast.expr) -> list[ast.expr]:
    """The columns that code such as ``[x, z]``, ``np.c_[x, z]`` or ``np.array([x, z]).T`` lists."""
    if isinstance(node, ast.List | ast.Tuple):
        return [column for item in node.elts for column in _stacked(item) or [item]]
    if isinstance(node, ast.ListComp):
        return [name for name in ast.walk(node) if isinstance(name, ast.Name)]
    if isinstance(node, ast.Subscript) and getattr(node.value, "attr", None) == "c_":
        return _stacked(node.slice)
    if isinstance(node, ast.Attribute):
        return _stacked(node.value)
    if isinstance(node, ast.Call):
        return [column for part in [node.func, *node.args[:1]] for column in _stacked(part)]
    return []


def _bases(node: ast.expr) -> list[ast.expr]:
    if isinstance(node, ast.Constant):
        return []
    if isinstance(node, ast.Call) and node.args:
        called = _called(node)
        inner = _bases(node.args[0])
        if called in _POWERS and (called != "I" or inner != [node.args[0]]):
            return inner
    if isinstance(node, ast.BinOp):
        if isinstance(node.op, ast.Pow) and isinstance(node.right, ast.Constant):
            whole = isinstance(node.right.value, int | float) and node.right.value >= 2
            return _bases(node.left) if whole else [node]
        rescaled = isinstance(node.op, ast.Div) and isinstance(node.right, ast.Constant)
        if isinstance(node.op, ast.Mult) or rescaled:
            return _bases(node.left) + _bases(node.right)
    return [node]


@lru_cache(maxsize=1024)
def _parse(code: str) -> ast.expr:
    return ast.parse(code.strip(), mode="eval").body


def _variable(node: ast.AST) -> str | None:
    if isinstance(node, ast.Name):
        return node.id
    if isinstance(node, ast.Call) and getattr(node.func, "id", None) == "Q" and node.args:
        quoted = getattr(node.args[0], "value", None)
        return str(quoted) if isinstance(quoted, str | int | float) else None
    return None
