"""Influence, breakdown and efficiency, for the results of every model."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from robustglm._typing import Array, Seed
from robustglm.diagnostics.breakdown import BreakdownPoint
from robustglm.diagnostics.efficiency import simulated_efficiency
from robustglm.diagnostics.influence import Influence, ScoreModel, diagnose
from robustglm.exceptions import InputError, RobustGLMError
from robustglm.inputs import checks
from robustglm.inputs.sample import Sample
from robustglm.leverage.distances import Leverage
from robustglm.models.base.model import ModelT, SpecT
from robustglm.models.base.results import Results
from robustglm.numerics.parallel import run_tasks
from robustglm.numerics.scaling import Scaling


class DiagnosedResults(Results[ModelT, SpecT]):
    """Results that can score, simulate and refit, from which the diagnostics follow."""

    _saved = Results._saved | {"leverage": "_mcd"}
    # The robust distances that the fit itself used.
    _mcd: Leverage | None = None

    @abstractmethod
    def breakdown_point(self) -> BreakdownPoint:
        """What is known about the share of bad rows that ruins the estimate."""

    @abstractmethod
    def _refit(self, spec: SpecT) -> Array | None:
        """The estimates on other rows under this fit's options, unless the iteration fails."""

    @abstractmethod
    def _score_model(self, scaling: Scaling) -> ScoreModel:
        """The classical estimator at this fit, for columns scaled like this."""

    @abstractmethod
    def _simulated(self, rng: np.random.Generator) -> Sample:
        """The fitted rows with responses drawn from the fit."""

    def get_influence(self, *, rng: Seed = 0) -> Influence:
        """Measure each row's influence on the classical estimator, unmasked by this fit.

        Parameters
        ----------
        rng : int or Generator
            Seeds the simulation of the cutoff and the robust distances.

        Returns
        -------
        Influence
            Empirical influences, their cutoff, and the kind of each row.

        Notes
        -----
        This is section 6 of Croux, Haesbroeck and Ruwet. Row i has the empirical influence
        ``inverse(I) @ score_i``, with the classical score and information at the robust
        estimate, and I averaged over the rows without leverage.
        """
        sample, random = self._spec.sample, checks.generator(rng)
        leverage = self._leverage(random)
        distances = leverage.distances(sample)
        regular = distances <= leverage.cutoff
        frequencies = sample.case_weights
        scaling = Scaling.standardising(
            sample.exog, frequencies * regular, self._spec.has_thresholds
        )
        return diagnose(
            self._score_model(scaling),
            frequencies,
            pd.Series(distances, sample.index, name="robust_distance"),
            leverage.cutoff,
            self._spec.names,
            random,
        )

    def breakdown_curve(
        self,
        outliers: Any = None,
        *,
        shares: Sequence[float] | None = None,
        rng: Seed = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
        **offsets: Any,
    ) -> pd.DataFrame:
        """Refit along a moving outlier, or with a growing share of outliers.

        Parameters
        ----------
        outliers : DataFrame, optional
            Rows with their responses. Without ``shares``, each is added to the data in turn.
            By default they are bad leverage points: large responses, 20 standard deviations out
            along the first continuous predictor, on the side where small ones are expected.
        shares : sequence of float, optional
            The shares of rows, chosen at random, to replace by ``outliers`` (which are reused as
            needed). With no argument at all, 0 to 0.5 in steps of 0.05.
        rng : int or Generator
            Seeds the choice of rows.
        n_jobs : int, optional
            joblib workers. The result does not depend on it.
        progress : bool, optional
            Whether to show a bar. By default it appears after a few seconds.
        **offsets
            ``offset``, ``exposure`` or weights of ``outliers``, where the model was given arrays.

        Returns
        -------
        DataFrame
            A row per outlier or share: the estimates, ``slope_norm``, and for ordinal models
            the ``misclassification_rate`` on the original rows. NaN where no estimate exists.
        """
        checks.require_jobs(n_jobs)
        if offsets and outliers is None:
            raise TypeError(f"unexpected keyword argument {next(iter(offsets))!r} without outliers")
        sample, random = self._spec.sample, checks.generator(rng)
        bad = (
            self._bad_leverage(random)
            if outliers is None
            else self._spec.new_cases(outliers, offsets)
        )
        order, n = random.permutation(len(sample)), len(sample)
        if outliers is not None and shares is None:
            index = bad.index
            tasks = [(np.arange(n), np.array([k])) for k in range(len(bad))]
        else:
            index = pd.Index(np.arange(11) / 20 if shares is None else shares, float, name="share")
            if not ((index >= 0) & (index < 1)).all():
                raise InputError("shares must be at least 0 and below 1.")
            counts = np.round(index.to_numpy() * n).astype(int)
            tasks = [(np.sort(order[m:]), np.arange(m) % len(bad)) for m in counts]
        rows = run_tasks(
            lambda task: self._curve_point(sample.take(task[0]).append(bad.take(task[1]))),
            tasks,
            "Refitting",
            n_jobs,
            progress,
        )
        return pd.DataFrame(rows, index, list(self._curve_entries(self._params)), dtype=float)

    def simulate_efficiency(
        self,
        *,
        reps: int = 1000,
        rng: Seed = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.Series:
        """Simulate the efficiency against maximum likelihood, at this design and estimate.

        Parameters
        ----------
        reps : int
            The number of samples.
        rng : int or Generator
            Seeds them.
        n_jobs : int, optional
            joblib workers. The result does not depend on it.
        progress : bool, optional
            Whether to show a bar. By default it appears after a few seconds.

        Returns
        -------
        Series
            As from ``robustglm.simulate_efficiency``. A GLM's threshold is its intercept.
        """
        checks.require_jobs(n_jobs)
        reps, random = checks.require_count("reps", reps), checks.generator(rng)

        def estimates(seed: np.random.Generator) -> tuple[Array | None, Array | None]:
            spec = self._spec.with_sample(self._simulated(seed))
            return spec.classical_estimate(), self._refit(spec)

        return simulated_efficiency(
            estimates, self._params, self._spec.is_slope, reps, random, n_jobs, progress
        )

    def _leverage(self, rng: np.random.Generator) -> Leverage:
        sample, chosen = self._spec.sample, self._spec.continuous
        return self._mcd or Leverage.fit(sample, chosen, rng, strict=chosen is not None)

    def _slope_of(self, column: int) -> float:
        return float(self._params[column])

    def _curve_entries(self, params: Array) -> dict[str, float]:
        norm = float(np.linalg.norm(params[self._spec.is_slope]))
        return {**dict(zip(self._spec.names, params, strict=True)), "slope_norm": norm}

    def _curve_point(self, sample: Sample) -> dict[str, float]:
        try:
            params = self._refit(self._spec.with_sample(sample))
        except RobustGLMError:
            return {}
        return {} if params is None else self._curve_entries(params)

    def _bad_leverage(self, rng: np.random.Generator) -> Sample:
        sample, names = self._spec.sample, self._spec.recipe.exog_names
        movable = [name for name in self._leverage(rng).names if name in names]
        if not movable:
            raise InputError("The model has no continuous column to move along. Pass outliers=.")
        j = names.index(movable[0])
        bad = sample.take(np.argsort(self._spec.endog)[-max(len(sample) // 10, 1) :])
        rising = (self._slope_of(j) >= 0) == self._spec.rises
        bad.exog[:, j] += (-20 if rising else 20) * sample.exog[:, j].std()
        return replace(bad, carriers=bad.carriers | {movable[0]: bad.exog[:, j]})
