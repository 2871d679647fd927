"""Names from statsmodels that results lack, each with what to use in its place."""

import inspect
from abc import ABCMeta
from collections.abc import Callable, Mapping
from typing import NoReturn, TypeVar

Kind = TypeVar("Kind", bound=type)

_LIKELIHOOD = ("aic", "bic", "bic_llf", "llf", "llnull", "llr", "llr_pvalue", "info_criteria")
_SUMS = ("deviance", "null_deviance", "pearson_chi2", "ssr", "ess", "mse_resid", "mse_model")
_COMPARISONS = ("compare_lr_test", "compare_f_test", "compare_lm_test", "score_test")
_COVARIANCES = ("get_robustcov_results", "HC0_se", "HC1_se", "HC2_se", "HC3_se")
_OVERALL_TEST = ("fvalue", "f_pvalue")
_FIT_MEASURES = ("rsquared", "rsquared_adj", "prsquared", "pseudo_rsquared")
_INFERENCE = (
    *("t_test", "f_test", "wald_test", "wald_test_terms", "compare_nested", "cov_params"),
    *("get_margeff", "get_prediction", "summary2", "classical", "compare_classical"),
    *("sensitivity", "rows_to_overturn", "plot_effect"),
)

_OF_ALL = {"outlier_test": "Use outliers(), or resid_standardized."}
_WITH_ERRORS = {
    **_OF_ALL,
    **dict.fromkeys(
        _COMPARISONS,
        "That test does not hold for a robust fit. Use larger.compare_nested(smaller).",
    ),
    **dict.fromkeys(_COVARIANCES, 'Choose the covariance in the fit, as in fit(cov_type="HC3").'),
    **dict.fromkeys(
        _OVERALL_TEST, "The summary has the Wald test of all slopes. For others, use f_test()."
    ),
    "t_test_pairwise": "Write the contrasts out in t_test().",
}
OF_ROBUST_GLM = {
    **_WITH_ERRORS,
    **dict.fromkeys(
        _LIKELIHOOD,
        "An M-estimate maximises no likelihood. Test terms with larger.compare_nested(smaller), or "
        "compare predictions by cross-validating robustglm.sklearn.RobustRegressor.",
    ),
    **dict.fromkeys(
        _SUMS,
        "Outliers would dominate that sum. Use scale for the dispersion, rsquared for the quality "
        "of the fit, and larger.compare_nested(smaller) for a test.",
    ),
    "pseudo_rsquared": "Use rsquared, which beyond the linear model is a pseudo R squared.",
}
OF_ORDINAL = {
    **_WITH_ERRORS,
    **dict.fromkeys(_FIT_MEASURES, "Use misclassification_rate() or pred_table()."),
    **dict.fromkeys(("resid", "resid_prob"), "Use resid_standardized."),
}
OF_RAW_FIT = {
    **_OF_ALL,
    **{name: f"The raw fit has no standard errors. Use refine().{name}." for name in _INFERENCE},
    **dict.fromkeys(
        (*_LIKELIHOOD, *_SUMS, *_COMPARISONS, *_OVERALL_TEST),
        "The raw fit has no likelihood and no tests. Use larger.refine().compare_nested(smaller).",
    ),
    **dict.fromkeys(_COVARIANCES, 'Choose the covariance in refine(cov_type="HC3").'),
    **dict.fromkeys(_FIT_MEASURES, "Use refine().rsquared."),
}


class Unsupported:
    """An attribute that is absent, so that ``hasattr`` is False, and says why.

    ``__getattr__`` would not do: it also swallows the errors of properties.
    """

    def __init__(self, name: str, advice: str) -> None:
        self.name = name
        self.advice = advice

    def __get__(self, instance: object, owner: type) -> NoReturn:
        # Given a name, Python adds no guess of its own, such as "Did you mean: 'bic'?".
        raise AttributeError(f"{owner.__name__} has no {self.name}. {self.advice}", name="")


def explaining(advice: Mapping[str, str]) -> Callable[[Kind], Kind]:
    """A class decorator that answers each of these names with its advice."""

    def decorate(kind: Kind) -> Kind:
        for name, text in advice.items():
            if not hasattr(kind, name):
                setattr(kind, name, Unsupported(name, text))
        return kind

    return decorate


class HidingUnsupported(ABCMeta):
    """Keeps these names out of a class's ``dir``, and so out of help and tab completion."""

    def __dir__(cls) -> list[str]:
        return [name for name in super().__dir__() if not _is_unsupported(cls, name)]


def supported_names(results: object) -> list[str]:
    """The same for the ``dir`` of an instance."""
    return [*{*dir(type(results)), *vars(results)}]


def _is_unsupported(kind: type, name: str) -> bool:
    return isinstance(inspect.getattr_static(kind, name, None), Unsupported)
