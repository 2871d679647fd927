"""A fit as a column of a regression table, in the form that the maketables package reads."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

# maketables prints a key that it does not know as it stands, so these are their own labels.
MODEL = "Model"
ESTIMATOR = "Estimator"
WITHOUT_WEIGHT = "Share of rows without weight"

Statistic = str | int | float
_SHOWN = (MODEL, ESTIMATOR, "se_type", "N", WITHOUT_WEIGHT, "n_clusters")
_FIT_MEASURES = ("r2", "r2_within", "pseudo_r2")
_LEVEL_IN_C = re.compile(r"^C\((\w+)(?:,[^:]*)?\)(\[T\.[^]]*\])$")


def coefficient_table(wald_frame: Callable[[float], pd.DataFrame]) -> pd.DataFrame:
    """The columns of maketables, from a function that gives the Wald frame for an ``alpha``."""
    table = wald_frame(0.05).set_axis(["b", "se", "t", "p", "ci95l", "ci95u"], axis=1)
    table[["ci90l", "ci90u"]] = wald_frame(0.1).iloc[:, 4:].to_numpy()
    return table


def named_as_parameters(effects: Iterable[str], parameters: Iterable[str]) -> list[str]:
    """Call the effect ``g[T.b]`` by its parameter's name ``C(g)[T.b]``, so both share a row."""
    names = {_LEVEL_IN_C.sub(r"\1\2", name): name for name in parameters}
    return [names.get(effect, effect) for effect in effects]


@dataclass(frozen=True, eq=False)
class JournalColumn:
    """One column for ``maketables.ETable``, whose plug-in format names the methods.

    ``statistics`` are under the keys of maketables, and ``absorbed`` names the fixed effects.
    """

    response: str
    coefficients: pd.DataFrame
    statistics: Mapping[str, Statistic]
    absorbed: tuple[str, ...]

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        return self.coefficients

    @property
    def __maketables_depvar__(self) -> str:
        return self.response

    @property
    def __maketables_fixef_string__(self) -> str | None:
        return "+".join(self.absorbed) or None

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        return [key for key in (*_SHOWN, *_FIT_MEASURES) if key in self.statistics]

    def __maketables_stat__(self, key: str) -> Statistic | None:
        value = self.statistics.get(key)
        if isinstance(value, float) and key in (WITHOUT_WEIGHT, *_FIT_MEASURES):
            # maketables would cut the zeros off 0.100.
            return _three_decimals(value)
        return value


def _three_decimals(value: float) -> str:
    if value and abs(value) < 0.0005:
        return np.format_float_positional(value, precision=1, fractional=False)
    return f"{value:.3f}"
