"""A statsmodels family, with the distribution and link that it stands for."""

import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from statsmodels.genmod import families

from robustglm._typing import Array
from robustglm.exceptions import DataWarning, InputError, _warn
from robustglm.families.deviance import Binomial, Distribution, Normal, distribution_of
from robustglm.families.link import MonotoneLink, follows_its_class, is_identity
from robustglm.storage.records import record

_COMPUTED_HERE = {"resid_dev", "deviance", "weights", "fitted", "predict"}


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
        _refuse_changes(family.statsmodels, distribution)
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


def _refuse_changes(family: families.Family, distribution: Distribution) -> None:
    """Variances, deviances and known links are computed here, so changes would be ignored."""
    name, mu = type(family).__name__, np.array([0.2, 0.5, 0.7])
    if not np.allclose(family.variance(mu), distribution.variance(mu)):
        # Setting alpha or var_power afterwards leaves statsmodels' own variance behind.
        setting = {"NegativeBinomial": "alpha", "Tweedie": "var_power"}.get(name)
        if setting is None or type(family.variance) is not type(
            type(family)(**{setting: 1}).variance
        ):
            raise InputError(
                f"The variance of this {name} family was replaced, which a robust fit cannot use: "
                'it needs the whole distribution. Pass the plain family, with fit(scale="robust") '
                'for a multiple of its variance or cov_type="HC1" for any other; or use Tweedie.'
            )
        _warn(
            f"The variance of this {name} family does not match its {setting}, which is used. "
            f"Create the family as {name}({setting}=...).",
            DataWarning,
        )
    own = (kind for kind in type(family).__mro__ if not kind.__module__.startswith("statsmodels"))
    changed = _COMPUTED_HERE & {key for owner in (family, *own) for key in vars(owner)}
    if not changed and not _has_plain_deviance(family, mu):
        changed = {"deviance"}
    if changed:
        raise InputError(
            f"This {name} family has its own {changed.pop()}, which would be ignored. Pass the "
            "plain family, with a link of your own if you need one."
        )
    if not follows_its_class(family.link):
        raise InputError(
            f"This {type(family.link).__name__} link was changed, which would be ignored. Use "
            "CDFLink(dbn=...) or a subclass of Link."
        )


def _has_plain_deviance(family: families.Family, mu: Array) -> bool:
    """Deviances come from a private method, so a change to it is known by its values."""
    kind = next(kind for kind in type(family).__mro__ if kind.__module__.startswith("statsmodels"))
    plain = kind(**{k: v for k, v in vars(family).items() if k in ("alpha", "var_power")})
    y = 1 - mu
    with np.errstate(all="ignore"):
        return np.allclose(family.resid_dev(y, mu), plain.resid_dev(y, mu), equal_nan=True)
