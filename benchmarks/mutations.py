"""How many random faults the default tests catch: python benchmarks/mutations.py [count [seed]].

Each fault changes one operator, comparison or constant outside the compiled kernels, in a copy of
the project. One run with coverage first finds the tests that reach each line, so it needs
pytest-cov, and pytest-timeout for the faults that hang a test.
"""

import ast
import queue
import random
import re
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import coverage

ROOT = Path(__file__).parents[1]
SWAPS = {
    ast.Add: ast.Sub, ast.Sub: ast.Add, ast.Mult: ast.Div, ast.Div: ast.Mult,
    ast.Lt: ast.GtE, ast.GtE: ast.Lt, ast.Gt: ast.LtE, ast.LtE: ast.Gt,
    ast.Eq: ast.NotEq, ast.NotEq: ast.Eq, ast.And: ast.Or, ast.Or: ast.And,
}  # fmt: skip
# A single test that hangs on a fault for this many seconds has caught it.
PATIENCE = 120
WORKERS = 2
# The trial's kernels never change, so its cache is made to ignore the sources.
CACHE_TESTS = "robustglm/tests/solvers/test_kernel_cache.py"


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


def pytest(folder, *arguments):
    command = [sys.executable, "-m", "pytest", "-p", "no:cacheprovider", *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


def survey(folder):
    """The coverage of the untouched project, and the seconds that each test takes."""
    options = ["--cov=robustglm", "--cov-context=test", "-n", "2", "--durations=0", "-vv"]
    run = pytest(folder, *options, "--ignore", CACHE_TESTS)
    assert run.returncode == 0, run.stdout[-3000:]
    data = coverage.CoverageData(folder / ".coverage")
    data.read()
    return data, {test: float(s) for s, test in re.findall(r"([\d.]+)s call +(.+)", run.stdout)}


def quickest_first(contexts, seconds):
    """The tests that reach a line; each further case of a test function waits longer."""
    tests = sorted({context.rsplit("|", 1)[0] for context in contexts} & set(seconds))
    seen, delay = Counter(), {}
    for test in sorted(tests, key=seconds.get):
        seen[test.split("[")[0]] += seconds[test] + 0.02
        delay[test] = seen[test.split("[")[0]]
    return sorted(tests, key=delay.get)


def is_caught(folder, file, node, tests):
    path = folder / file
    original = path.read_bytes()
    lines = original.splitlines(keepends=True)
    line, fault = lines[node.lineno - 1], mutated(node).encode()
    lines[node.lineno - 1] = line[: node.col_offset] + fault + line[node.end_col_offset :]
    path.write_bytes(b"".join(lines))
    (folder / "chosen.txt").write_text("\n".join(tests))
    status = tests and pytest(folder, "-xq", f"--timeout={PATIENCE}", "@chosen.txt").returncode
    path.write_bytes(original)
    # 1 is a failed test. 2 and 4 could be a fault at import, or a test that was not found.
    if status in (2, 4):
        assert pytest(folder, "--collect-only", "@chosen.txt").returncode == 0
    return bool(status)


def main(count=40, seed=0):
    with tempfile.TemporaryDirectory() as temporary:
        skip = shutil.ignore_patterns(".*", "__pycache__", "site")
        folder = shutil.copytree(ROOT, Path(temporary, "project"), ignore=skip)
        chosen = random.Random(seed).sample(list(faults(folder / "robustglm")), count)
        with open(folder / "robustglm/numerics/kernel_cache.py", "a") as file:
            file.write("\n\ndef source_digest():\n    return ''\n")
        data, seconds = survey(folder)
        contexts = {path: data.contexts_by_lineno(str(path)) for path, _ in chosen}
        copies = queue.SimpleQueue()
        for worker in range(WORKERS):
            copies.put(shutil.copytree(folder, Path(temporary, str(worker))))

        def trial(fault):
            (path, node), copy = fault, copies.get()
            file = path.relative_to(folder)
            tests = quickest_first(contexts[path].get(node.lineno, []), seconds)
            caught = is_caught(copy, file, node, tests)
            copies.put(copy)
            verdict = "caught" if caught else "MISSED"
            print(verdict, f"{file}:{node.lineno}", mutated(node), flush=True)
            return caught

        with ThreadPoolExecutor(WORKERS) as pool:
            print(f"{sum(pool.map(trial, chosen))} of {count} caught")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
