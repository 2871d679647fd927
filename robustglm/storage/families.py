"""statsmodels' families, links and norms as their names and settings."""

from collections.abc import Callable
from typing import Any

from statsmodels.genmod import families


def parts(value: Any) -> tuple[Any, ...] | None:
    module = type(value).__module__
    if module == "statsmodels.robust.norms":
        return "norm", type(value).__name__, dict(vars(value))
    if not module.startswith("statsmodels.genmod.families"):
        return None
    # Links with lower-case names are deprecated aliases.
    name = next(kind.__name__ for kind in type(value).__mro__ if kind.__name__[0].isupper())
    if isinstance(value, families.Family):
        settings = {k: v for k, v in vars(value).items() if k in ("alpha", "var_power")}
        return "family", name, value.link, settings
    if isinstance(value, families.links.Link) and name != "CDFLink":
        setting = {"Power": "power", "NegativeBinomial": "alpha"}.get(name)
        return "link", name, *([getattr(value, setting)] if setting else [])
    return None


def make_family(name: str, link: Any, settings: dict[str, float]) -> families.Family:
    # A link that could not be loaded must not stop the rest, so it goes in unchecked.
    return getattr(families, name)(link=link, check_link=False, **settings)


def make_link(name: str, *settings: float) -> families.links.Link:
    return getattr(families.links, name)(*settings)


def _make_norm(name: str, settings: dict[str, object]) -> object:
    from statsmodels.robust import norms

    kind = getattr(norms, name)
    try:
        norm = kind()
    except TypeError:
        norm = object.__new__(kind)
    vars(norm).update(settings)
    return norm


MAKERS: dict[str, Callable[..., Any]] = {
    "family": make_family,
    "link": make_link,
    "norm": _make_norm,
}
