"""What every model does before it is fitted."""

import copy
import sys
from collections import ChainMap
from collections.abc import Mapping
from dataclasses import replace
from types import SimpleNamespace
from typing import Any, Generic, Self, TypeVar

from robustglm._typing import Array
from robustglm.exceptions import InputError
from robustglm.inputs.design import namespace_of
from robustglm.inputs.reading import FormulaInput
from robustglm.models.base.spec import Spec
from robustglm.storage import Saveable

SpecT = TypeVar("SpecT", bound=Spec)
ModelT = TypeVar("ModelT", bound="Model[Any]")


class Model(Saveable, Generic[SpecT]):
    """The public face of a spec. Subclasses read their input and fit."""

    def __init__(self, spec: SpecT) -> None:
        self._spec = spec

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *arguments: Any,
        subset: Any = None,
        missing: str = "drop",
        missing_values: Any = None,
        eval_env: Any = 0,
        **options: Any,
    ) -> Self:
        """Create the model from a formula and a table.

        Parameters
        ----------
        formula : str
            A patsy formula, such as ``"y ~ x + C(g)"``.
        data : DataFrame or dict
            A pandas or polars frame, or a dict of columns. It is not changed.
        *arguments
            The family, for the models that take one.
        subset : array_like, optional
            A boolean mask, or the labels of the rows to use.
        missing : {"drop", "raise"}
            What to do about rows with missing values.
        missing_values : list or dict, optional
            Codes or labels that mean "missing", such as ``[-99, "Don't know"]``: a list for every
            column, or a dict of lists by column.
        eval_env : int or patsy.EvalEnvironment
            Where the formula's own functions and variables are found: so many calls up, or there.
        **options
            The options of the class. An unknown one is a ``TypeError``.

        Returns
        -------
        Model
            The model, ready for ``fit``.
        """
        names = eval_env if isinstance(eval_env, Mapping) else namespace_of(eval_env)
        if names is None:
            if not isinstance(eval_env, int):
                raise InputError(f"eval_env must be a number or EvalEnvironment; got {eval_env!r}.")
            # As in statsmodels, -1 stands for no names at all.
            caller = sys._getframe(max(eval_env, 0) + 1)
            names = ChainMap(caller.f_locals, caller.f_globals) if eval_env >= 0 else {}
        given = FormulaInput(formula, data, subset, names, missing_values)
        construct: Any = cls
        return construct(given, None, *arguments, missing=missing, **options)

    @property
    def formula(self) -> str | None:
        """The formula, if the model was made from one."""
        return self._spec.recipe.formula

    @property
    def endog_names(self) -> str:
        """The name of the response."""
        return self._spec.endog_name

    @property
    def exog_names(self) -> list[str]:
        """The names of the parameters: for ordinal models the slopes, then the thresholds."""
        return self._spec.names

    @property
    def exog(self) -> Array:
        """A copy of the design matrix of the rows in use."""
        return self._spec.exog.copy("K")

    @property
    def endog(self) -> Array:
        """The response of the rows in use: Binomial proportions, or positions among ``levels``."""
        return self._spec.endog.copy()

    @property
    def data(self) -> SimpleNamespace:
        """Names under the attributes where statsmodels' tools look for them."""
        rows, names = self._spec.rows, self.exog_names
        labels = None if rows is None else rows.labels
        return SimpleNamespace(
            param_names=names, xnames=names, ynames=self.endog_names, row_labels=labels
        )

    def _take_up_edits(self) -> None:
        """Bring the spec up to date with what the user has changed on this model."""

    def __copy__(self) -> Self:
        self._take_up_edits()
        return with_spec(self, self._spec)

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        self._take_up_edits()
        # Unlike a saved model, a copy keeps the table in which cluster columns are looked up.
        twin = model_of(type(self), replace(copy.deepcopy(self._spec), source=self._spec.source))
        vars(twin).update(copy.deepcopy(users_attributes(self), memo))
        return twin

    def _saved_fields(self) -> dict[str, object]:
        self._take_up_edits()
        return {"spec": self._spec, "attributes": users_attributes(self)}

    @classmethod
    def _from_saved(cls, fields: Mapping[str, Any]) -> Self:
        model = model_of(cls, fields["spec"])
        vars(model).update(fields["attributes"])
        return model


def spec_of(model: Model[SpecT]) -> SpecT:
    return model._spec


def model_of(kind: type[ModelT], spec: Spec) -> ModelT:
    """A model on a ready spec, without reading any input."""
    model = object.__new__(kind)
    Model.__init__(model, spec)
    return model


def with_spec(model: ModelT, spec: Spec) -> ModelT:
    twin = model_of(type(model), spec)
    vars(twin).update(users_attributes(model))
    return twin


def users_attributes(value: object) -> dict[str, object]:
    """The public attributes, which include any that the user has added."""
    return {name: field for name, field in vars(value).items() if not name.startswith("_")}
