"""Regression that outliers cannot ruin, in the style of statsmodels."""

from robustglm import datasets, exceptions
from robustglm._version import __version__
from robustglm.formula import lmd, lms, rglm, wml
from robustglm.mestimation.model import RobustGLM
from robustglm.mestimation.results import RobustGLMResults
from robustglm.minimax.chebyshev_fit import minimax_fit
from robustglm.minimax.model import LMD, LMS
from robustglm.minimax.results import LMDResults, LMSResults
from robustglm.ordinal.efficiency import asymptotic_efficiency, simulate_efficiency
from robustglm.ordinal.model import WML
from robustglm.ordinal.results import WMLResults
from robustglm.scatter import mcd

__all__ = [
    "LMD",
    "LMS",
    "WML",
    "LMDResults",
    "LMSResults",
    "RobustGLM",
    "RobustGLMResults",
    "WMLResults",
    "__version__",
    "asymptotic_efficiency",
    "datasets",
    "exceptions",
    "lmd",
    "lms",
    "mcd",
    "minimax_fit",
    "rglm",
    "simulate_efficiency",
    "wml",
]
