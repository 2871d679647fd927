"""A root of the estimating equation, with the automatic choices that led to it."""

from dataclasses import dataclass, replace
from typing import Literal

from robustglm.leverage.weights import WeightFunction
from robustglm.models.base.estimate import Solution
from robustglm.solvers.m_estimation.iteration import MEstimate
from robustglm.solvers.m_estimation.norms import Norm
from robustglm.storage.records import record

# The situations in which ``procedure.choose_and_solve`` departs from its default.
Situation = Literal[
    "many_dummies",
    "no_lmd_estimate",
    "small_counts",
    "biweight_diverges",
    "overdispersed",
    "level_rejected",
    "skewed",
    "huber_diverges",
    "panel_counts",
    "panel_binary",
]


@record("robust solution")
@dataclass(frozen=True, eq=False, kw_only=True)
class RobustSolution(Solution):
    """``start`` names the start that led to this root."""

    scale: float
    norm: Norm
    weight_function: WeightFunction
    start: str
    situations: tuple[Situation, ...] = ()

    def because(self, *situations: Situation) -> "RobustSolution":
        return replace(self, situations=(*situations, *self.situations))

    def moved_to(self, root: MEstimate) -> "RobustSolution":
        """Another root under the same choices."""
        return replace(self, **vars(root))
