"""Classic tables for examples and tests."""

import tomllib
from pathlib import Path
from typing import Any

import pandas as pd

from robustglm.exceptions import InputError

__all__ = ["available", "describe", "load"]


def available() -> pd.DataFrame:
    """List the tables.

    Returns
    -------
    DataFrame
        Each table's title and source, indexed by its name.
    """
    return pd.DataFrame.from_dict(_catalogue(), orient="index")[["title", "source"]]


def describe(name: str) -> str:
    """Describe a table, its columns and who collected it.

    Parameters
    ----------
    name : str
        One of ``available().index``.

    Returns
    -------
    str
    """
    entry = _entry(name)
    columns = [f"  {column}: {meaning}" for column, meaning in entry["columns"].items()]
    credit = f"Source: {entry['source']}. Copy taken from {entry['copy']}."
    return "\n".join([f"{name}: {entry['title']}", *columns, credit])


def load(name: str) -> pd.DataFrame:
    """Load a fresh copy of a table.

    Parameters
    ----------
    name : str
        One of ``available().index``.

    Returns
    -------
    DataFrame
        Rows are numbered from 0. Responses with verbal levels are ordered Categoricals.
    """
    entry = _entry(name)
    table = pd.read_csv(_folder() / f"{name}.csv")
    for column, levels in entry.get("ordered", {}).items():
        table[column] = pd.Categorical(table[column], levels, ordered=True)
    return table


def _folder() -> Path:
    """The tables are inside an installed package, and beside it in a checkout."""
    package = Path(__file__).parent
    return package / "_tables" if (package / "_tables").is_dir() else package.parent / "datasets"


def _catalogue() -> dict[str, Any]:
    return tomllib.loads((_folder() / "catalogue.toml").read_text(encoding="utf-8"))


def _entry(name: str) -> dict[str, Any]:
    catalogue = _catalogue()
    if name not in catalogue:
        raise InputError(f"There is no table {name!r}. The tables are {', '.join(catalogue)}.")
    return catalogue[name]
