import re
import subprocess
import sys

from robustglm.tests.support import ROOT

PACKAGE = ROOT / "robustglm"
SOURCES = [path for path in PACKAGE.rglob("*.py") if "tests" not in path.relative_to(PACKAGE).parts]
LAYERS = [
    "_version",
    "_typing",
    "exceptions",
    "datasets",
    "families",
    "solvers",
    "robustness",
    "graphics",
]
LAYERS += ["base", "scatter", "ordinal", "mestimation", "minimax", "formula", "__init__"]


def test_imports_run_one_way():
    for path in SOURCES:
        layer = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for imported in re.findall(
            r"^\s*from robustglm(?:\.| import )(\w+)", path.read_text("utf-8"), re.M
        ):
            assert LAYERS.index(imported) <= LAYERS.index(layer), (path, imported)


def test_patsy_and_numba_each_have_one_home():
    for library, home in (("patsy", "design.py"), ("numba", "jit.py")):
        users = [
            p.name
            for p in SOURCES
            if re.search(rf"(import|from) {library}\b", p.read_text("utf-8"))
        ]
        assert users == [home]


def test_importing_leaves_slow_libraries_alone():
    slow = {"matplotlib", "tqdm", "joblib", "statsmodels.robust"}
    script = f"import sys, robustglm; print({slow} & set(sys.modules))"
    assert (
        subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, text=True).strip()
        == "set()"
    )
