"""The one place that knows the earlier formats.

Formats 2 to 4 are fits from `to_statsmodels`, pickled with the package's own objects. They name
each class by the module in which it was first released, so a module that moves changes only its
line in `_HOMES`, and the class keeps its fields. Format 5 is a `FittedModel` with nested pickles.
"""

import importlib
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from logitgof.core import InputError, shallow_copy
from logitgof.inputs.formulas import Recipe, with_lost_from_caller
from logitgof.inputs.plain import Lost, to_plain
from logitgof.inputs.sources import FitSource, FormulaSource, Plain, Source
from logitgof.models import Request
from logitgof.regression.reading import model_of
from logitgof.regression.storing._fits import reduced_fit
from logitgof.regression.storing._old_pickles import safely_loaded

_HOMES = {
    "binomial.fitting._predicting": "models.binomial.estimates._results",
    "binomial.model._links": "models._links",
    "binomial.model._source": "inputs.sources",
    "binomial.reading._sources": "inputs.sources",
    "categorical._data": "models.categorical.fitting._data",
    "categorical._families": "models.categorical.fitting._families",
    "categorical._predicting": "models.categorical._results",
    **{
        f"formulas.{name}": f"inputs.formulas.{name}"
        for name in ("_bases", "_contrasts", "_design", "_evaluation", "_factors", "_functions")
    },
    **{f"formulas.{name}": f"inputs.formulas.{name}" for name in ("_operators", "_syntax")},
    **{
        f"sources.{name}": f"inputs.sources.{name}"
        for name in ("_formula", "_predictions", "_rows", "_source", "_statsmodels")
    },
}
_OLD_FITS = "FormulaResults", "OrdinalFormulaResults", "MultinomialFormulaResults"


def keep_released_modules() -> None:
    """Let ``pickle`` import the modules that earlier releases' files name."""
    for released in _HOMES:
        vars(_released_module(released))["__getattr__"] = partial(_named, released)
    vars(_released_module("core._stored")).update(named=_named, blank=_blank)


def _released_module(path: str) -> ModuleType:
    parts = ["logitgof", *path.split(".")]
    for name in (".".join(parts[:depth]) for depth in range(2, len(parts) + 1)):
        module = sys.modules.setdefault(name, ModuleType(name))
    return module


def _named(released_module: str, name: str) -> Any:
    if name.startswith("__"):  # Tools that look through sys.modules need not import anything.
        raise AttributeError(name)
    if name == "_unpickled":
        return _old_recipe
    current = getattr(importlib.import_module(f"logitgof.{_HOMES[released_module]}"), name)
    migrate = _migrate_fit if name in _OLD_FITS else _SOURCE_MIGRATIONS.get(name)
    if migrate is None:
        return current
    return type(name, (_Migrating,), {"_becomes": current, "_migrate": staticmethod(migrate)})


def _blank(stored_class: bytes) -> object:
    return object.__new__(pickle.loads(stored_class))


class _Migrating:
    """An object that takes an old state, and then becomes one of today's class."""

    _becomes: type
    _migrate: Any

    def __setstate__(self, state: dict[str, Any]) -> None:
        migrate = self._migrate
        vars(self).update(state)
        self.__class__ = self._becomes
        migrate(self)


def _old_recipe(pickled: bytes) -> Recipe:
    recipe = Recipe(**safely_loaded(pickled))
    recipe.memory.expressions = {}
    recipe.memory.names = _under_their_names(recipe.memory.names)
    return recipe


def _under_their_names(scope: dict[str, Any]) -> dict[str, Any]:
    return {
        name: Lost(name, value._reason) if isinstance(value, Lost) else value
        for name, value in scope.items()
    }


def _migrate_formula_source(source: FormulaSource) -> None:
    recipe = source.recipe
    nodes = [*(node for term in recipe.terms for node in term), *recipe.offsets]
    recipe.memory.expressions = dict.fromkeys(nodes, source.table)


def _migrate_fit_source(source: FitSource) -> None:
    if pickled := vars(source).pop("_stored_scope", None):
        source.kept_variables = _under_their_names(safely_loaded(pickled))


_SOURCE_MIGRATIONS: dict[str, Callable[[Any], None]] = {
    "FormulaSource": _migrate_formula_source,
    "FitSource": _migrate_fit_source,
}


def _migrate_fit(result: Any) -> None:
    if pickled := vars(result).pop("_stored", None):
        vars(result).update(safely_loaded(pickled))
    model = result.model
    if model.endog is not None:
        # A later statsmodels expects attributes that the stored model's constructor did not set.
        options = {name: getattr(model, name, None) for name in ("family", "offset")}
        options = {name: value for name, value in options.items() if value is not None}
        fresh = type(model)(model.data.orig_endog, model.data.orig_exog, **options)
        vars(model).update(vars(fresh) | vars(model))
    result._reduced = _reduced_old_fit


def _reduced_old_fit(result: Any) -> tuple[Any, ...]:
    """Reduce an old fit to today's format. Its model is read without any dispersion."""
    from statsmodels.base.wrapper import ResultsWrapper

    if hasattr(result, "rho"):
        dispersion = "williams"
    elif result.scale != 1:
        dispersion = "pearson"
    else:
        dispersion = None
    undispersed = shallow_copy(result)
    undispersed.scale = 1.0
    undispersed.model = shallow_copy(result.model)
    if dispersion == "williams":
        undispersed.model.var_weights = np.ones(len(undispersed.model.endog))
    model = model_of(ResultsWrapper(undispersed), Request(allows_clusters=True))
    return reduced_fit(model, dispersion, result)


def migrated(plain: Plain) -> Plain:
    """Return a stored `FittedModel`'s data in today's format."""
    if plain["format"] != 5:
        return plain
    lost: list[str] = []
    copies = [
        to_plain(sample | {"rows": None}) | {"rows": _rows_of_format_5(sample["rows"], lost)}
        for sample in plain["copies"]
    ]
    return plain | {"format": 6, "copies": copies, "lost_code": lost[0] if lost else ""}


def _rows_of_format_5(old: Plain, lost: list[str]) -> Plain:
    """Return the rows in format 6, and add to `lost` why each lost variable is gone.

    The scope and any source stay live objects, as some cannot be written as plain data.
    """
    index = None if old["index"] is None else pd.Index(old["index"])
    rows = {
        "names": list(old["names"]),
        "positions": old["positions"],
        "labels": pd.Index(old["labels"]),
        "length": old["length"],
        "index": index,
        "attributes": to_plain(old["attributes"]),
    }
    if "design" in old:
        source = Source(old["length"], index)
        if old["source"]:
            # It may hold another pandas' objects. The design alone gives tables.
            with suppress(Exception):
                source = safely_loaded(old["source"])
        return rows | {"design": old["design"], "source": source}
    try:
        scope = _under_their_names(safely_loaded(old["scope"]))
    except Exception as error:  # It may hold objects of any library.
        raise InputError(f"The formula's own variables cannot be restored: {error}.") from error
    lost += [str(value) for value in scope.values() if isinstance(value, Lost)]
    columns = {name: _column_of_format_5(column) for name, column in old["columns"].items()}
    table = pd.DataFrame(columns, range(old["length"]))
    return rows | {
        **{key: old[key] for key in ("right_side", "offset", "is_copy")},
        "takes": list(old["takes"]),
        "table": table,
        "restored_scope": with_lost_from_caller(scope),
    }


def _column_of_format_5(old: Plain) -> pd.Series:
    if "codes" not in old:
        return pd.Series(old["values"]).infer_objects()
    levels = _column_of_format_5(old["levels"])
    return pd.Series(pd.Categorical.from_codes(old["codes"], levels, old["ordered"]))
