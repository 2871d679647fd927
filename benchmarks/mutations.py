"""How many random faults the default tests catch: python benchmarks/mutations.py [count [seed]].

Each fault changes one operator, comparison or constant outside the compiled kernels, in a copy of
the project. One run with coverage first finds the tests that reach each line, so it needs
pytest-cov.
"""

import ast
import random
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import coverage

ROOT = Path(__file__).parents[1]
SWAPS = {
    ast.Add: ast.Sub, ast.Sub: ast.Add, ast.Mult: ast.Div, ast.Div: ast.Mult,
    ast.Lt: ast.GtE, ast.GtE: ast.Lt, ast.Gt: ast.LtE, ast.LtE: ast.Gt,
    ast.Eq: ast.NotEq, ast.NotEq: ast.Eq, ast.And: ast.Or, ast.Or: ast.And,
}  # fmt: skip
# A test that hangs on a fault has caught it.
PATIENCE = 300


def mutated(node):
    """The source of the node with a fault, if it can take one."""
    twin = ast.parse(ast.unparse(node), mode="eval").body
    if isinstance(twin, ast.BinOp | ast.BoolOp) and type(twin.op) in SWAPS:
        twin.op = SWAPS[type(twin.op)]()
    elif isinstance(twin, ast.Compare) and type(twin.ops[0]) in SWAPS:
        twin.ops[0] = SWAPS[type(twin.ops[0])]()
    elif isinstance(twin, ast.Constant) and type(twin.value) is bool:
        twin.value = not twin.value
    elif isinstance(twin, ast.Constant) and twin.value in (1, 2):
        twin.value += 1
    else:
        return None
    return f"({ast.unparse(twin)})"


def faults(package):
    for path in sorted(package.rglob("*.py")):
        text = path.read_text("utf-8")
        if "tests" in path.parts or "numerics.jit import" in text:
            continue
        functions = (n for n in ast.walk(ast.parse(text)) if isinstance(n, ast.FunctionDef))
        nodes = {node: None for f in functions for line in f.body for node in ast.walk(line)}
        for node in nodes:
            kinds = ast.BinOp | ast.BoolOp | ast.Compare | ast.Constant
            if isinstance(node, kinds) and node.lineno == node.end_lineno and mutated(node):
                yield path, node


def pytest(folder, *arguments, timeout=None):
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", *arguments]
    try:
        return subprocess.run(command, cwd=folder, capture_output=True, timeout=timeout).returncode
    except subprocess.TimeoutExpired:
        return 1


def main(count=40, seed=0):
    with tempfile.TemporaryDirectory() as temporary:
        skip = shutil.ignore_patterns(".*", "__pycache__", "site")
        folder = shutil.copytree(ROOT, Path(temporary, "project"), ignore=skip)
        chosen = random.Random(seed).sample(list(faults(folder / "robustglm")), count)
        # Kernels are never changed, so they need compiling once only.
        with open(folder / "robustglm/numerics/kernel_cache.py", "a") as file:
            file.write("\n\ndef source_digest():\n    return ''\n")
        always = ["--deselect", "robustglm/tests/solvers/test_kernel_cache.py"]
        assert pytest(folder, *always, "--cov=robustglm", "--cov-context=test", "-n", "2") == 0
        data, caught = coverage.CoverageData(folder / ".coverage"), 0
        data.read()
        for path, node in chosen:
            contexts = data.contexts_by_lineno(str(path)).get(node.lineno, [])
            tests = sorted({context.split("|")[0].split("[")[0] for context in contexts} - {""})
            original = path.read_bytes()
            lines = original.splitlines(keepends=True)
            line, fault = lines[node.lineno - 1], mutated(node).encode()
            lines[node.lineno - 1] = line[: node.col_offset] + fault + line[node.end_col_offset :]
            path.write_bytes(b"".join(lines))
            failed = bool(contexts) and pytest(folder, "-x", *always, *tests, timeout=PATIENCE) != 0
            path.write_bytes(original)
            caught += failed
            place = f"{path.relative_to(folder)}:{node.lineno}"
            print("caught" if failed else "MISSED", place, fault.decode(), flush=True)
        print(f"{caught} of {count} caught")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
