"""Refits of statsmodels' results, for the search for overturning rows."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from robustglm._typing import Array
from robustglm.exceptions import InputError, NoEstimateError
from robustglm.inputs.sample import RowSource
from robustglm.sensitivity.overturn_fits import look_up_groups
from robustglm.sensitivity.overturn_scores import Refitter, RowEffects, TermFit

_LINEAR = ("OLS", "WLS")
_MODELS = (*_LINEAR, "GLM", "Logit", "Probit", "Poisson")
_ROW_OPTIONS = ("offset", "exposure", "freq_weights", "var_weights")
_COVARIANCE_OPTIONS = ("maxlags", "weights_func", "use_correction", "scale", "scaling_factor")
# The work of a fit: a fixed part, and how many least-squares fits an iterative one is worth.
_FIXED_COST = 15_000
_ITERATIONS = 5
# A column is redundant if no more than this share of its length lies outside the others.
_COLLINEAR = 1e-10
# A fit of all rows must repeat the given estimate and error to this share of the error.
_SAME_FIT = 0.01
# At a maximum one more Newton step is nil. Under separation it stays near 1 on the link's scale.
_SETTLED = 1e-3


def model_kind(results: Any) -> str | None:
    """The name of the statsmodels class behind these results, if it is one that can be refitted."""
    kind = type(getattr(results, "model", None))
    is_known = kind.__module__.startswith("statsmodels.") and kind.__name__ in _MODELS
    return kind.__name__ if is_known else None


@dataclass(frozen=True, eq=False, kw_only=True)
class _ClassicalFit(TermFit):
    row_effects: RowEffects

    def effects(self) -> RowEffects:
        return self.row_effects


class StatsmodelsRefitter(Refitter):
    """Fits the same class to fewer rows of the same design, with the same options."""

    def __init__(self, results: Any, term: str) -> None:
        model = results.model
        self._results = results
        self._kind = model_kind(results)
        self._names = list(model.exog_names)
        self._position = self._names.index(term)
        self._exog = np.asarray(model.exog, float)
        self._basis = self._independent(self._exog, np.arange(len(self._names)))
        n = len(self._exog)
        missing = getattr(model.data, "missing_row_idx", [])
        self._table_size = n + len(missing)
        self._table_rows = np.delete(np.arange(self._table_size), missing)
        labels = model.data.row_labels
        self.index = pd.Index(self._table_rows) if labels is None else labels
        self.term = term
        self.cov_type = results.cov_type
        self._frequencies = np.asarray(model.freq_weights) if self._kind == "GLM" else np.ones(n)
        self.counts = self._frequencies
        self.cost = (_FIXED_COST + self._exog.size) * (1 if self._kind in _LINEAR else _ITERATIONS)
        self.original = self.without(np.empty(0, int))
        self._require_same_fit()

    def without(self, rows: Array) -> TermFit:
        kept = np.delete(np.arange(len(self._exog)), rows)
        exog = self._exog[kept]
        basis = self._independent(exog, self._basis)
        if self._frequencies[kept].sum() <= basis.size:
            raise NoEstimateError("No more rows than coefficients are left.")
        # The column of an emptied level goes, as it would if the formula were read again.
        columns = np.setdiff1d(np.arange(len(self._names)), np.setdiff1d(self._basis, basis))
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            try:
                results = self._fit(kept, columns)
                return self._term_fit(results, kept, np.searchsorted(columns, basis), columns)
            except (ValueError, ZeroDivisionError, np.linalg.LinAlgError) as error:
                raise NoEstimateError(str(error)) from error

    def group_labels(self, groups: Any) -> pd.Series:
        data = self._results.model.data
        frame = getattr(data, "frame", None)
        if frame is None:
            return look_up_groups(groups, self.index, self._source_of_arrays(groups))
        frame = pd.DataFrame(frame)
        if len(frame) == self._table_size:
            positions = self._table_rows
        elif frame.index.is_unique:
            positions = frame.index.get_indexer(self.index)
        else:
            return look_up_groups(groups, self.index, None)
        return look_up_groups(groups, self.index, RowSource(frame, positions))

    def _source_of_arrays(self, groups: Any) -> RowSource | None:
        exog = self._results.model.data.orig_exog
        if isinstance(groups, str) and isinstance(exog, pd.DataFrame):
            return RowSource(exog, np.arange(len(exog)))
        if isinstance(groups, pd.Series) and self._results.model.data.row_labels is not None:
            if groups.index.is_unique and self.index.isin(groups.index).all():
                return RowSource(groups.to_frame(), groups.index.get_indexer(self.index))
            if len(groups) == self._table_size:
                return RowSource(groups.to_frame(), self._table_rows)
        return RowSource(pd.DataFrame(index=range(self._table_size)), self._table_rows)

    def _independent(self, exog: Array, columns: Array) -> Array:
        """As many of these columns as are independent, which must include the term's."""
        others = columns[columns != self._position]
        design = exog[:, [*others, self._position]]
        lengths = np.linalg.norm(design, axis=0)
        design /= np.where(lengths > 0, lengths, 1.0)
        if np.linalg.eigvalsh(design.T @ design)[0] > _COLLINEAR:
            return columns
        own = design[:, -1]
        if others.size:
            q, r, order = linalg.qr(design[:, :-1], mode="economic", pivoting=True)
            rank = np.count_nonzero(np.abs(np.diag(r)) > _COLLINEAR)
            own = own - q[:, :rank] @ (q[:, :rank].T @ own)
            others = others[order[:rank]]
        if np.linalg.norm(own) <= _COLLINEAR:
            raise NoEstimateError(
                f"{self._names[self._position]} is collinear with other columns, so it has no "
                "estimate of its own."
            )
        return np.sort(np.append(others, self._position))

    def _fit(self, kept: Array, columns: Array) -> Any:
        given = self._results
        model = given.model
        # A binomial GLM turns its own endog into proportions, but its data keep the counts.
        endog: Any = np.asarray(model.data.endog)[kept]
        exog: Any = self._exog[np.ix_(kept, columns)]
        if model.data.row_labels is not None or columns.size < len(self._names):
            index = self.index[kept]
            exog = pd.DataFrame(exog, index, [self._names[j] for j in columns])
            if endog.ndim == 1:
                endog = pd.Series(endog, index, name=model.endog_names)
            else:
                endog = pd.DataFrame(endog, index, model.endog_names)
        options = self._covariance_options(kept)
        if self._kind not in _LINEAR:
            options |= {"maxiter": 100, "disp": False}
            if columns.size == len(self._names):
                options["start_params"] = np.asarray(given.params)
        if self._kind == "GLM":
            options |= {"scale": model.scaletype, "method": given.method}
        return type(model)(endog, exog, **self._model_options(kept)).fit(**options)

    def _model_options(self, kept: Array) -> dict[str, Any]:
        model = self._results.model
        if self._kind in _LINEAR:
            return {"weights": np.asarray(model.weights)[kept]} if self._kind == "WLS" else {}
        options: dict[str, Any] = {"family": model.family} if self._kind == "GLM" else {}
        for name in _ROW_OPTIONS:
            if (values := getattr(model, name, None)) is not None:
                options[name] = np.broadcast_to(values, len(self._exog))[kept]
        if "exposure" in options:
            # The model holds its logarithm.
            options["exposure"] = np.exp(options["exposure"])
        return options

    def _covariance_options(self, kept: Array) -> dict[str, Any]:
        options = {"cov_type": self.cov_type, "use_t": self._results.use_t}
        given = getattr(self._results, "cov_kwds", {})
        keywords = {key: given[key] for key in _COVARIANCE_OPTIONS if given.get(key) is not None}
        if given.get("time") is not None:
            keywords["time"] = np.asarray(given["time"])[kept]
        if given.get("groups") is not None:
            groups = np.asarray(given["groups"])[kept]
            codes = [pd.factorize(column)[0] for column in np.atleast_2d(groups.T)]
            keywords["groups"] = codes[0] if groups.ndim == 1 else np.column_stack(codes)
        if "time" in keywords or "groups" in keywords:
            keywords["df_correction"] = given["adjust_df"]
        return options | {"cov_kwds": keywords} if keywords else options

    def _term_fit(self, results: Any, kept: Array, basis: Array, columns: Array) -> TermFit:
        term = int(np.searchsorted(columns[basis], self._position))
        estimate = float(np.asarray(results.params)[basis[term]])
        covariance = np.asarray(results.cov_params())[np.ix_(basis, basis)]
        exog = np.asarray(results.model.exog)[:, basis]
        scores, weights = self._score_and_information_factors(results)
        information = (exog.T * weights) @ exog
        sizes = np.sqrt(np.diag(information))
        scaled = (exog / sizes).T
        solved = np.linalg.solve(information / np.outer(sizes, sizes), scaled)
        influence = solved * scores / sizes[:, None]
        reach = np.abs(exog[:, term]).max()
        is_settled = abs(influence[term].sum()) * reach <= _SETTLED * (1 + abs(estimate) * reach)
        is_finite = np.isfinite(covariance).all() and np.isfinite(influence).all()
        if not (is_settled and is_finite and covariance[term, term] > 0):
            raise NoEstimateError(
                f"{self.term} has no finite estimate and standard error, as when the predictors "
                "separate the responses or fit them exactly."
            )
        counts = self._frequencies[kept]
        copies = np.where(counts > 0, counts, 1.0)
        keywords = getattr(results, "cov_kwds", {})
        groups = keywords.get("groups")
        effects = RowEffects(
            influence=influence / copies,
            term=term,
            hat_values=(solved * scaled).sum(axis=0) * weights / copies,
            counts=counts,
            covariance=covariance,
            is_sandwich=self.cov_type not in ("nonrobust", "fixed scale", "fixed_scale"),
            estimates_scale=self.cov_type == "nonrobust" and results.scale != 1,
            # Of two groupings, the first steers the search.
            clusters=None if groups is None else np.atleast_2d(groups.T)[0],
            maxlags=keywords.get("maxlags") or 0,
        )
        df = getattr(results, "df_resid_inference", results.df_resid) if results.use_t else None
        return _ClassicalFit(
            results=results,
            estimate=estimate,
            error=float(np.sqrt(covariance[term, term])),
            df=df,
            row_effects=effects,
        )

    def _score_and_information_factors(self, results: Any) -> tuple[Array, Array]:
        """u_i and w_i, where row i has the score ``u_i x_i`` and information ``w_i x_i x_i'``."""
        model = results.model
        params = np.asarray(results.params)
        if self._kind in _LINEAR:
            weights = np.broadcast_to(model.weights, len(model.endog))
            return weights * np.asarray(results.resid), weights
        if self._kind == "GLM":
            weights = model.hessian_factor(params, scale=1.0, observed=False)
            return model.score_factor(params, scale=1.0), weights
        return model.score_factor(params), np.abs(model.hessian_factor(params))

    def _require_same_fit(self) -> None:
        """Options that results do not record would otherwise be lost without a word."""
        given = [np.asarray(v)[self._position] for v in (self._results.params, self._results.bse)]
        again = [self.original.estimate, self.original.error]
        if not np.allclose(again, given, rtol=0, atol=_SAME_FIT * self.original.error):
            raise InputError(
                f"A refit of all rows gives {self.term} = {again[0]:.4g} with standard error "
                f"{again[1]:.4g}, but these results have {given[0]:.4g} and {given[1]:.4g}. Pass "
                "the results of a new model's plain fit() that converged, without a penalty or "
                "constraints."
            )
