"""Regression that outliers cannot ruin, in the style of statsmodels."""

from robustglm import datasets, exceptions
from robustglm._version import __version__
from robustglm.formula import lmd, lms, lts, rglm, wml
from robustglm.models.least_quantile.minimax_fit import minimax_fit
from robustglm.models.least_quantile.model import LMD, LMS, LTS
from robustglm.models.least_quantile.results import LMDResults, LMSResults
from robustglm.models.least_quantile.trimmed_results import LTSResults
from robustglm.models.mcd import mcd
from robustglm.models.ordinal.efficiency import asymptotic_efficiency, simulate_efficiency
from robustglm.models.ordinal.model import WML
from robustglm.models.ordinal.results import WMLResults
from robustglm.models.robust_glm.model import RobustGLM
from robustglm.models.robust_glm.results import RobustGLMResults
from robustglm.sensitivity.overturn import rows_to_overturn

__all__ = [
    "LMD",
    "LMS",
    "LTS",
    "WML",
    "LMDResults",
    "LMSResults",
    "LTSResults",
    "RobustGLM",
    "RobustGLMResults",
    "WMLResults",
    "__version__",
    "asymptotic_efficiency",
    "datasets",
    "exceptions",
    "lmd",
    "lms",
    "lts",
    "mcd",
    "minimax_fit",
    "rglm",
    "rows_to_overturn",
    "simulate_efficiency",
    "wml",
]
