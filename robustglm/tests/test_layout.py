import ast
import re
import subprocess
import sys

import robustglm
from robustglm.tests.support import ROOT

PACKAGE = ROOT / "robustglm"
SOURCES = [path for path in PACKAGE.rglob("*.py") if "tests" not in path.relative_to(PACKAGE).parts]
LAYERS = [
    "_version",
    "_typing",
    "exceptions",
    "tuning",
    "datasets",
    "storage",
    "notes",
    "numerics",
    "families",
    "solvers",
    "inputs",
    "leverage",
    "diagnostics",
    "report",
    "inference",
    "sensitivity",
    "models.base",
    "models.mcd",
    "models.ordinal",
    "models.robust_glm",
    "models.least_quantile",
    "models",
    "formula",
    "sklearn",
    "__init__",
]


def rank(module):
    return next(k for k, layer in enumerate(LAYERS) if f"{module}.".startswith(f"{layer}."))


def test_imports_run_one_way():
    for path in SOURCES:
        module = ".".join(path.relative_to(PACKAGE).with_suffix("").parts)
        for imported in re.findall(
            r"^\s*from robustglm(?:\.| import )([\w.]+)", path.read_text("utf-8"), re.M
        ):
            assert rank(imported) <= rank(module), (path, imported)


def test_the_code_map_and_the_build_name_every_part():
    page, setup = ((ROOT / name).read_text("utf-8") for name in ("docs/code-map.md", "setup.cfg"))
    for folder in {path.parent for path in SOURCES} - {PACKAGE}:
        assert f"{folder.name}/" in page
        assert f" {'.'.join(folder.relative_to(ROOT).parts)}\n" in setup


def test_private_attributes_stay_in_their_module():
    crossings = set()
    for path in SOURCES:
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
        own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
        own |= {node.attr for node in attributes if isinstance(node.ctx, ast.Store)}
        crossings |= {
            node.attr
            for node in attributes
            if re.match("_[a-zA-Z]", node.attr)
            and ast.unparse(node.value) not in ("self", "cls", "super()")
            and node.attr not in own
        }
    # The saving protocol, and a documented function of sys.
    assert crossings == {"_saved", "_saved_fields", "_from_saved", "_getframe"}


def test_patsy_and_numba_stay_in_their_homes():
    homes = {
        "patsy": ["design.py"],
        "numba": ["jit.py", "numba_internals.py"],
        r"numba\.\w+": ["numba_internals.py"],
    }
    for library, home in homes.items():
        users = [
            p.name
            for p in SOURCES
            if re.search(rf"(import|from) {library}\b", p.read_text("utf-8"))
        ]
        assert sorted(users) == home


def test_importing_leaves_slow_libraries_alone():
    slow = {"matplotlib", "tqdm", "joblib", "statsmodels.robust", "sklearn", "maketables"}
    script = f"import sys, robustglm; print({slow} & set(sys.modules))"
    assert (
        subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, text=True).strip()
        == "set()"
    )


def test_results_have_at_most_four_ancestors_of_ours_and_the_code_map_shows_them():
    page = (ROOT / "docs/code-map.md").read_text("utf-8")
    for name in (name for name in robustglm.__all__ if name.endswith("Results")):
        ours = [k for k in getattr(robustglm, name).__mro__ if k.__module__.startswith("robustglm")]
        assert len(ours) <= 5
        assert all(kind.__name__ in page for kind in ours)
