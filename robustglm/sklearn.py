"""``rglm`` as a scikit-learn estimator. Only this module needs scikit-learn."""

from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from robustglm._typing import Array
from robustglm.exceptions import InputError
from robustglm.models.base.inference_results import iterations_of
from robustglm.models.base.model import spec_of
from robustglm.models.robust_glm.model import RobustGLM
from robustglm.numerics.aliasing import Aliasing

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.utils.validation import check_array, check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "robustglm.sklearn needs scikit-learn 1.6 or later. Install it with "
        'pip install "scikit-learn>=1.6".'
    ) from error

__all__ = ["RobustRegressor"]


class RobustRegressor(RegressorMixin, BaseEstimator):
    """The M-estimator of ``rglm``, for pipelines, cross-validation and grid searches.

    Parameters
    ----------
    family : statsmodels Family, optional
        The distribution of the response. It is Gaussian by default.
    M : statsmodels RobustNorm, optional
        The loss function. The default is Tukey's biweight, or Huber's where that does not suit.
    weight_function : {"auto", None, "student", "hard"} or callable, default "auto"
        How to treat rows with unusual predictors. "auto" sets them aside if they lie beyond a gap
        and contradict the other rows, and None keeps them. The others weight rows by distance.
    fit_intercept : bool
        Whether to add an intercept.
    scale : float or "robust", optional
        The dispersion. By default it is 1 for counts and proportions, and otherwise estimated.
    negbin_alpha : float or "robust", optional
        The alpha of the NegativeBinomial family; "robust" estimates it. By default the family's.
    max_iter : int
        The most iterations.
    random_state : int, RandomState or None
        The seed of the random numbers. None stands for 0, so that a fit can be repeated.

    Attributes
    ----------
    coef_ : ndarray
        A coefficient for each feature.
    intercept_ : float
    results_ : RobustGLMResults
        The fit to the features that are not aliased, with its summary, weights and plots.
    aliased_ : ndarray of bool
        The features that the intercept and earlier features determine.
    n_iter_, n_features_in_, feature_names_in_
        As elsewhere in scikit-learn.

    Notes
    -----
    Aliased features, such as a constant or the last dummy of a factor, leave the coefficients
    undetermined. As in ``LinearRegression``, ``coef_`` is then the shortest vector that gives the
    fitted values, so it differs from ``results_.params``. Sparse input is made dense.

    ``score`` is the ordinary R squared, which outliers among the test rows dominate. To choose
    between models, prefer ``scoring="neg_median_absolute_error"``.
    """

    def __init__(
        self,
        *,
        family: Any = None,
        M: Any = None,
        weight_function: Any = "auto",
        fit_intercept: bool = True,
        scale: float | str | None = None,
        negbin_alpha: float | str | None = None,
        max_iter: int = 200,
        random_state: Any = 0,
    ) -> None:
        self.family = family
        self.M = M
        self.weight_function = weight_function
        self.fit_intercept = fit_intercept
        self.scale = scale
        self.negbin_alpha = negbin_alpha
        self.max_iter = max_iter
        self.random_state = random_state

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array_like or sparse matrix
            Rows by features, without missing values.
        y : array_like
            The response.
        sample_weight : array_like, optional
            Whole numbers count repeated rows, as ``freq_weights`` do. Any others are
            ``sampling_weights``, whose units do not matter.

        Returns
        -------
        RobustRegressor
        """
        if not isinstance(self.fit_intercept, bool | np.bool_):
            raise InputError(f"fit_intercept must be True or False; got {self.fit_intercept!r}.")
        index = X.index if isinstance(X, pd.DataFrame) else None
        X, y = validate_data(
            self, X, y, accept_sparse="csr", dtype=np.float64, y_numeric=True, ensure_min_samples=2
        )
        X = X.toarray() if sparse.issparse(X) else X
        weights = _checked_weights(sample_weight, len(X))
        aliasing = Aliasing.of(X[weights > 0], has_intercept=self.fit_intercept)
        names = getattr(self, "feature_names_in_", [f"x{j}" for j in range(X.shape[1])])
        exog = pd.DataFrame(X, index, names).loc[:, ~aliasing.is_aliased]
        if self.fit_intercept:
            exog.insert(0, "Intercept", 1.0, allow_duplicates=True)
        kind = "freq_weights" if np.all(weights == np.round(weights)) else "sampling_weights"
        options: dict[str, Any] = {} if sample_weight is None else {kind: weights}
        endog = pd.Series(y, exog.index, name="y")
        model = RobustGLM(
            endog, exog, self.family, M=self.M, weight_function=self.weight_function, **options
        )
        self.results_ = model.fit(
            scale=self.scale, alpha=self.negbin_alpha, maxiter=self.max_iter, rng=self._seed()
        )
        self.intercept_, self.coef_ = aliasing.shortest(self.results_.params.to_numpy())
        self.aliased_ = aliasing.is_aliased
        self.n_iter_ = max(iterations_of(self.results_), 1)
        return self

    def predict(self, X: Any) -> Array:
        """Predict the mean of the response.

        Parameters
        ----------
        X : array_like or sparse matrix
            Rows by features.

        Returns
        -------
        ndarray
        """
        check_is_fitted(self, "coef_")
        X = validate_data(self, X, accept_sparse="csr", dtype=np.float64, reset=False)
        return spec_of(self.results_.model).family.link.mean(X @ self.coef_ + self.intercept_)

    def _seed(self) -> Any:
        if isinstance(self.random_state, np.random.RandomState):
            return int(self.random_state.randint(2**31 - 1))
        return 0 if self.random_state is None else self.random_state

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


def _checked_weights(given: Any, n: int) -> Array:
    if given is None or np.isscalar(given):
        given = np.full(n, 1.0 if given is None else given)
    weights = check_array(given, ensure_2d=False, dtype=np.float64, input_name="sample_weight")
    if weights.shape != (n,):
        raise InputError(f"sample_weight needs one number for each of the {n} rows.")
    if weights.min() < 0 or not weights.any():
        raise InputError("sample_weight must be 0 or more, and the weights cannot all be zero.")
    return weights
