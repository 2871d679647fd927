"""What a regression table says about a fit, under its coefficients.

maketables does not escape LaTeX, so these texts have no signs such as % or _.
"""

from collections.abc import Mapping

import numpy as np

from robustglm._typing import Array
from robustglm.inference.covariance import Covariance
from robustglm.inference.margins import METHODS
from robustglm.leverage.distances import Leverage
from robustglm.models.base.glm_spec import GLMSpec
from robustglm.models.base.spec import Spec
from robustglm.report.journal import ESTIMATOR, MODEL, WITHOUT_WEIGHT, Statistic
from robustglm.solvers.m_estimation import norms

_NORMS = {"TukeyBiweight": "biweight", "HuberT": "Huber", "LeastSquares": "unbounded"}


def known(statistics: Mapping[str, Statistic | None]) -> dict[str, Statistic]:
    return {
        key: value
        for key, value in statistics.items()
        if value is not None and not (isinstance(value, float) and np.isnan(value))
    }


def about_inference(
    estimator: str, converged: bool, covariance: Covariance, share: float
) -> dict[str, Statistic | None]:
    return {
        ESTIMATOR: estimator if converged else f"{estimator}\nnot converged",
        "se_type": kind_of_errors(covariance),
        "n_clusters": covariance.facts.get("n_groups"),
        WITHOUT_WEIGHT: share,
    }


def about_effects(
    of_fit: Mapping[str, Statistic | None], at: object, method: str
) -> dict[str, Statistic]:
    """Those facts of a fit that apply to its marginal effects, and what kind these are."""
    is_at_one_row = isinstance(at, str) and at != "overall"
    kind = f"{METHODS[method]} at {at}" if is_at_one_row else f"average {METHODS[method]}"
    keys = (ESTIMATOR, "se_type", "n_clusters", "N", WITHOUT_WEIGHT)
    return known({key: of_fit[key] for key in keys} | {MODEL: f"{of_fit[MODEL]}\n{kind}"})


def model_name(spec: Spec) -> str:
    if not isinstance(spec, GLMSpec):
        kind = "Partial ordered" if getattr(spec, "nonparallel", ()) else "Ordered"
        return f"{kind} {getattr(spec, 'distr', '')}"
    family = spec.family.statsmodels
    name = type(family).__name__.replace("NegativeBinomial", "Neg. binomial")
    link = type(family.link).__name__
    if spec.family.is_linear:
        return "Linear"
    if name == "Binomial" and link in ("Logit", "Probit"):
        return link
    is_usual = link == "Log" and name in ("Poisson", "Neg. binomial")
    return name if is_usual else f"{name} ({link.lower()})"


def m_estimator(norm: norms.Norm, leverage: Leverage | None) -> str:
    """GM, for generalised M, is the usual name of an M-estimator with leverage weights."""
    has_leverage_weights = leverage is not None and bool(leverage.names)
    name = norm.name if isinstance(norm, norms.OwnNorm) else type(norm).__name__
    return f"{'GM' if has_leverage_weights else 'M'} ({_NORMS.get(name, name)})"


def kind_of_errors(covariance: Covariance) -> str:
    """It reads the counts of groups, which outlive the rows as their codes do not."""
    name = covariance.choice.name
    counts = covariance.facts
    if name == "bootstrap":
        return "Cluster bootstrap" if "n_groups" in counts else "Bootstrap"
    if "n_strata" in counts:
        return "Stratified clusters" if "n_groups" in counts else "Stratified"
    if name == "cluster":
        return "Two-way clustered" if "n_groups_2" in counts else "Clustered"
    if name == "HAC":
        return f"HAC({covariance.choice.maxlags})"
    return "Model-based" if name == "nonrobust" else name


def share_without_weight(spec: Spec, weights: Array) -> float:
    """The share of the observations that the estimator rejects or sets aside."""
    return float(np.average(weights == 0, weights=spec.sample.counts))
