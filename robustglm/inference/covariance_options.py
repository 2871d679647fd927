"""Reading ``cov_type``, ``cov_kwds`` and ``use_t``."""

from collections.abc import Callable, Mapping
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from robustglm._typing import Array
from robustglm.exceptions import InputError
from robustglm.inference.clusters import crossed, own_dummies
from robustglm.inference.covariance import CovarianceChoice
from robustglm.inputs.checks import quoted, require_choice, require_count, require_jobs
from robustglm.inputs.sample import Sample

_OPTIONS: dict[str, set[str]] = {
    "nonrobust": set(),
    "HC0": set(),
    "HC1": set(),
    "HC3": set(),
    "HAC": {"maxlags", "use_correction"},
    "cluster": {"groups", "strata", "use_correction"},
    "bootstrap": {"reps", "groups", "n_jobs", "progress"},
}


def read_choice(
    sample: Sample,
    codes_of: Callable[[Any, str], Array],
    cov_type: Any,
    cov_kwds: Any,
    use_t: Any = None,
) -> CovarianceChoice:
    """``codes_of`` numbers the groups in an option, given its value and its name."""
    if not isinstance(cov_kwds, Mapping | None):
        raise InputError(f'cov_kwds must be a dict, such as {{"groups": "g"}}; got {cov_kwds!r}.')
    options = dict(cov_kwds or {})
    name = _checked_name(
        "cluster" if cov_type is None and "strata" in options else cov_type, sample
    )
    _check_options(name, options, use_t)
    groupings = [codes_of(way, "groups") for way in _ways(options.get("groups"), len(sample))]
    strata = None if options.get("strata") is None else codes_of(options["strata"], "strata")
    _check_design(name, len(groupings), strata is not None, sample)
    if strata is not None:
        # Surveys often number their sampling units afresh in each stratum.
        groupings = [crossed(strata, codes) for codes in groupings]
    return CovarianceChoice(
        name,
        clusters=groupings[0] if groupings else None,
        second_clusters=groupings[1] if len(groupings) == 2 else None,
        strata=strata,
        corrected=bool(options.get("use_correction", name != "HAC")),
        maxlags=_checked_lags(options.get("maxlags"), len(sample)) if name == "HAC" else 0,
        reps=require_count("reps", options.get("reps", CovarianceChoice.reps)),
        n_jobs=options.get("n_jobs"),
        progress=options.get("progress"),
        use_t=bool(sample.levels) if use_t is None else bool(use_t),
        has_own_dummies=any(own_dummies(codes, sample.exog).any() for codes in groupings),
    ).for_sample(sample)


def _check_options(name: str, options: dict[str, Any], use_t: Any) -> None:
    if unknown := set(options) - _OPTIONS[name]:
        known = f" It takes {quoted(sorted(_OPTIONS[name]))}." if _OPTIONS[name] else ""
        if "strata" in unknown:
            known += ' Strata go with cov_type="cluster", with or without groups.'
        raise InputError(f"cov_type={name!r} takes no cov_kwds entry {quoted(unknown)}.{known}")
    for flag, value in (("use_t", use_t), ("use_correction", options.get("use_correction"))):
        if value not in (True, False, None):
            raise InputError(f"{flag} must be True or False; got {value!r}.")
    if options.get("reps") == 1:
        raise InputError("reps must be at least 2, and should be some hundreds.")
    require_jobs(options.get("n_jobs"))


def _ways(groups: Any, n: int) -> list[Any]:
    """The name or the labels of each way of clustering."""
    if groups is None:
        return []
    if isinstance(groups, pd.MultiIndex):
        groups = groups.to_frame(index=False).to_numpy()
    if isinstance(groups, pd.DataFrame):
        return [column for _, column in groups.items()]
    # A list with a label for each row is one grouping.
    is_short = isinstance(groups, list | tuple) and len(groups) < n
    if is_short and all(isinstance(way, str) or np.ndim(way) for way in groups):
        return list(groups)
    return list(np.asarray(groups).T) if np.ndim(groups) == 2 else [groups]


def _check_design(name: str, n_ways: int, has_strata: bool, sample: Sample) -> None:
    if name == "cluster" and not (n_ways or has_strata):
        raise InputError('cov_type="cluster" needs cov_kwds={"groups": a column name or array}.')
    if n_ways > 2:
        raise InputError(
            "groups must be one or two columns, each a name or a label for every row, but it "
            f"has {n_ways}."
        )
    if n_ways == 2 and name == "bootstrap":
        raise InputError('The bootstrap cannot draw two-way clusters. Use cov_type="cluster".')
    if n_ways == 2 and has_strata:
        raise InputError("With strata, groups must be one column: the primary sampling units.")
    if sample.levels and (name in ("HC3", "HAC") or (name == "bootstrap" and not n_ways)):
        needs = "needs groups" if name == "bootstrap" else "is not offered"
        raise InputError(
            f'cov_type="{name}" {needs} with absorbed effects. Use cov_type="cluster" or '
            '"bootstrap" with the panel\'s units as groups, which allows for unequal variances '
            "and correlation."
        )


def _checked_name(cov_type: Any, sample: Sample) -> str:
    is_survey = "sampling_weights" in sample.extras
    if cov_type is None and is_survey and sample.levels:
        return "HC1"
    if cov_type is None:
        return "HC0" if is_survey else "nonrobust"
    name = {name.lower(): name for name in _OPTIONS}.get(str(cov_type).lower(), cov_type)
    require_choice("cov_type", name, _OPTIONS)
    if is_survey and name == "nonrobust":
        raise InputError(
            'With sampling_weights, cov_type="nonrobust" is not valid. Leave it out, which gives '
            'sandwich errors, or use "cluster".'
        )
    if name == "HAC" and "freq_weights" in sample.extras:
        raise InputError(
            'cov_type="HAC" needs one row for each time, in order, so it cannot take freq_weights.'
        )
    return name


def _checked_lags(maxlags: Any, n: int) -> int:
    if maxlags is None:
        # Newey and West's rule, as in statsmodels.
        return int(4 * (n / 100) ** (2 / 9))
    if isinstance(maxlags, bool) or not isinstance(maxlags, Integral) or not 0 <= int(maxlags) < n:
        raise InputError(f"maxlags must be a whole number from 0 to {n - 1}; got {maxlags!r}.")
    return int(maxlags)
