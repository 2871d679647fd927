"""What LMS, LMD and RobustGLM share as models: a family, and a response that suits it."""

import copy
from typing import Any

import numpy as np
from statsmodels.genmod import families

from robustglm._typing import Array
from robustglm.base.storage import row_property
from robustglm.exceptions import InputError
from robustglm.families.deviance import Binomial, Normal, PowerVariance, distribution_of
from robustglm.families.link import MonotoneLink
from robustglm.families.response import Response
from robustglm.inputs.checks import require_full_rank, require_positive, require_rows, require_size
from robustglm.inputs.reading import read
from robustglm.inputs.sample import Sample
from robustglm.models.base.model import Model


class GLMModel(Model):
    """A model whose mean is a monotone function of a linear predictor."""

    _offsets = ("offset", "exposure")

    def __init__(self, endog: Any, exog: Any, family: Any, missing: str, **extras: Any) -> None:
        family = families.Gaussian() if family is None else family
        self._distribution = distribution_of(family)
        self.family = copy.deepcopy(family)
        # A Binomial that statsmodels has fitted still carries that fit's trials.
        if isinstance(self._distribution, Binomial):
            self.family.n = 1
        self._link = MonotoneLink.probe(self.family.link, self._distribution.support)
        reading = read(endog, exog, extras, missing, absorb_constant=False)
        columns = np.hstack([values.matrix() for values in reading.responses])
        super().__init__(reading, columns[:, 0] if columns.shape[1] == 1 else columns)

    @property
    def endog(self) -> Array:
        """The response of the rows in use; proportions for the Binomial family."""
        return self._response.y

    @property
    def _family_name(self) -> str:
        name = type(self.family).__name__
        settings = [v for k, v in vars(self.family).items() if k in ("alpha", "var_power")]
        return f"{name}({settings[0]:g})" if settings else name

    @property
    def _is_linear(self) -> bool:
        return isinstance(self._distribution, Normal) and self._link.is_identity

    @row_property
    def _response(self) -> Response:
        return self._response_of(self._sample)

    def _adopt(self, sample: Sample) -> None:
        super()._adopt(sample)
        n, p = sample.exog.shape
        if p == 0:
            raise InputError('The model has no columns. For a location alone write "y ~ 1".')
        require_size(n, p)
        self._response = self._response_of(sample)
        require_full_rank(sample.exog, self.exog_names)

    def _offset_of(self, sample: Sample) -> Array:
        offset = super()._offset_of(sample)
        if "exposure" not in sample.extras:
            return offset
        if not isinstance(self.family.link, families.links.Log):
            raise InputError("exposure needs the log link. With other links, use offset.")
        exposure = sample.extras["exposure"]
        require_rows(~(exposure <= 0), sample.index, "exposure must be above 0", "Drop those rows.")
        return offset + np.log(exposure)

    def _response_of(self, sample: Sample) -> Response:
        def require(valid: Any, demand: str, remedy: str) -> None:
            complaint = f"{self.endog_names} {demand} for the {self._family_name} family"
            require_rows(valid, sample.index, complaint, remedy)

        distribution, weights = self._distribution, sample.extras.get("var_weights")
        weights = np.ones(len(sample)) if weights is None else weights
        require_rows(weights > 0, sample.index, "var_weights must be above 0", "Drop those rows.")
        try:
            y = np.asarray(sample.endog, dtype=float)
        except (TypeError, ValueError) as error:
            raise InputError(f"{self.endog_names} must be numeric: {error}") from error
        if y.ndim == 2:
            if y.shape[1] != 2 or not isinstance(distribution, Binomial):
                raise InputError(
                    f"The response {self.endog_names} has {y.shape[1]} columns. Only the Binomial "
                    "family takes two (successes + failures); write a sum as I(a + b)."
                )
            counts = ((y >= 0) & _is_whole(y)).all(axis=1)
            require(counts, "must be whole numbers, 0 or more,", "Give successes and failures.")
            trials = y.sum(axis=1)
            require(trials > 0, "must add up to at least 1 trial", "Drop those rows.")
            y, weights = y[:, 0] / trials, weights * trials
        elif isinstance(distribution, Binomial):
            remedy = 'Write "successes + failures ~ ...", or give the trials as var_weights.'
            require((y >= 0) & (y <= 1), "must lie between 0 and 1", remedy)
            require(_is_whole(y * weights, 0.05), "times its trials must be whole numbers", remedy)
        elif isinstance(distribution, PowerVariance) and distribution.power >= 2:
            require(y > 0, "must be above 0", "Tweedie with var_power below 2 allows zeros.")
        elif not isinstance(distribution, Normal):
            require(y >= 0, "must be 0 or more", "Correct or drop those rows.")
            if not distribution.has_dispersion:
                remedy = "For rates, give the counts and an exposure; for amounts, use Tweedie."
                require(_is_whole(y) | _is_whole(y * weights), "must be whole counts", remedy)
        elif np.isfinite(self._link.eta_ends[1]) and self._link.mean_range[0] == 0:
            require(y > 0, "must be above 0 with this link", "Its means are taken as positive.")
        counted = not (distribution.has_dispersion or isinstance(distribution, Binomial))
        holds_counts = counted and bool(_is_whole(y).all())
        return Response(y, weights, self._offset_of(sample), distribution, self._link, holds_counts)

    def _fixed_scale(self, scale: Any) -> float | None:
        """The dispersion that the ``scale`` option fixes, or None if it is to be estimated."""
        if scale is None:
            return None if self._distribution.has_dispersion else 1.0
        if isinstance(scale, str) and scale == "robust":
            if isinstance(self._distribution, Binomial) and np.all(self._response.weights <= 1):
                raise InputError("A 0/1 response has no dispersion to estimate. Drop scale=.")
            return None
        return require_positive('scale, unless "robust",', scale)


def _is_whole(values: Array, tolerance: float = 1e-6) -> Array:
    return np.abs(values - np.round(values)) <= tolerance + 1e-12 * np.abs(values)
