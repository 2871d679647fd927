"""A statsmodels family, with the distribution and link that it stands for."""

import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from statsmodels.genmod import families

from robustglm.families.deviance import Binomial, Distribution, Normal, distribution_of
from robustglm.families.link import MonotoneLink, is_identity
from robustglm.storage.records import record


@record("glm family")
@dataclass(frozen=True, eq=False)
class Family:
    """``statsmodels`` is a copy of the user's object."""

    statsmodels: families.Family

    @classmethod
    def of(cls, given: Any) -> "Family":
        given = families.Gaussian() if given is None else given
        distribution, family = distribution_of(given), cls(copy.deepcopy(given))
        # A Binomial that statsmodels has fitted still carries that fit's trials.
        if isinstance(distribution, Binomial):
            family.statsmodels.n = 1
        return family

    @cached_property
    def distribution(self) -> Distribution:
        return distribution_of(self.statsmodels)

    @cached_property
    def link(self) -> MonotoneLink:
        return MonotoneLink.probe(self.statsmodels.link, self.distribution.support)

    @property
    def name(self) -> str:
        name = type(self.statsmodels).__name__
        settings = [v for k, v in vars(self.statsmodels).items() if k in ("alpha", "var_power")]
        return f"{name}({settings[0]:.4g})" if settings else name

    @property
    def is_linear(self) -> bool:
        return isinstance(self.distribution, Normal) and is_identity(self.statsmodels.link)
