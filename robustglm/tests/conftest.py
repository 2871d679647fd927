import matplotlib
import pytest
from hypothesis import HealthCheck, settings

from robustglm.solvers.least_quantile import strategy

matplotlib.use("Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


@pytest.fixture
def brief_proofs(monkeypatch):
    """A small allowance, for tests in which some proofs would use up any."""
    monkeypatch.setattr(strategy, "AUTO_STEPS", 2e8)
    monkeypatch.setattr(strategy, "_EASY_STEPS", 2e8)
