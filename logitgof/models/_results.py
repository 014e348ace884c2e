"""What every fit from `to_statsmodels` adds to statsmodels' own results."""

import textwrap
from abc import abstractmethod
from collections.abc import Callable, Sequence
from itertools import combinations
from types import SimpleNamespace
from typing import Any, NoReturn, Self, SupportsIndex

import numpy as np
import pandas as pd

from logitgof.core import Array, InputError, check_choice, quoted, shallow_copy, warn_approximation
from logitgof.inputs.frames import column_named, to_labels
from logitgof.inputs.sources import SPECIFICATIONS, Rows, new_rows

# The width of statsmodels' summaries.
_SUMMARY_WIDTH = 78
# A contrast is undetermined if more than this share of its length lies along the free directions.
_FREE_SHARE = 1e-6


class RobustFit:
    """A fit in which, with clusters, each coefficient's t has the df of the model's own table.

    statsmodels takes them so for its limits and p-values. A contrast gets the least of them.
    """

    params: Any
    df_resid: float
    df_resid_inference: Array | float
    # Whoever hands the fit over sets this, which gives its pickle as plain data.
    _reduced: Callable[[Any], tuple[Any, ...]]

    def __reduce_ex__(self, protocol: SupportsIndex) -> str | tuple[Any, ...]:
        return self._reduced(self) if "_reduced" in vars(self) else super().__reduce_ex__(protocol)

    def __copy__(self) -> Self:
        return shallow_copy(self)

    def remove_data(self) -> NoReturn:
        raise InputError(
            "A fit from to_statsmodels() is stored as its rows, so they cannot be removed. To "
            "share a model without them, store its coefficients() or its equation()."
        )

    def _take_errors(self, errors: Array, df: Array) -> None:
        shape = np.shape(self.params)
        self.cov_type = "cluster"
        self.use_t = True
        self.df_resid = min(df[df > 0], default=np.nan)
        self.df_resid_inference = np.where(df > 0, df, self.df_resid).reshape(shape, order="F")
        cache = vars(self).setdefault("_cache", {})
        cache.update(bse=errors.reshape(shape, order="F"))
        for stale in "tvalues", "pvalues":
            cache.pop(stale, None)

    def t_test(self, *args: Any, **kwargs: Any) -> Any:
        return super(RobustFit, self._with_one_df()).t_test(*args, **kwargs)  # type: ignore[misc]

    def wald_test(self, *args: Any, **kwargs: Any) -> Any:
        return super(RobustFit, self._with_one_df()).wald_test(*args, **kwargs)  # type: ignore[misc]

    def _with_one_df(self) -> Any:
        twin = shallow_copy(self)
        if np.ndim(vars(self).get("df_resid_inference", 0)):
            twin.df_resid_inference = self.df_resid
        return twin


class HandedFit(RobustFit):
    """A fit from `to_statsmodels`, on these `_columns` of the design, with the report's `notes`.

    The fit leaves the columns of `_undetermined` free, so no contrast along them has a test.
    """

    _columns: Array | slice = slice(None)
    _undetermined: Array | None = None
    notes: tuple[str, ...] = ()
    model: Any
    _cache: dict[str, Any]

    @property
    @abstractmethod
    def _rows(self) -> Rows:
        """The rows that were tested."""

    @property
    def _statsmodels(self) -> Any:
        """The methods that these extend."""
        return super()

    def _hold(self, errors: Array, undetermined: Array, notes: Sequence[str]) -> None:
        """Give no standard error, and so no p-value, where `errors` is NaN."""
        self.notes = tuple(map(str, notes))
        if (is_undetermined := np.isnan(errors)).any():
            self._undetermined = undetermined * is_undetermined[:, None]
            self._cache["bse"] = errors.reshape(self.params.shape, order="F")

    def predict(self, exog: Any = None, transform: bool = True, *args: Any, **kwargs: Any) -> Any:
        exog, offset = self._coded(exog, transform, kwargs.pop("offset", None))
        if offset is not None:
            kwargs["offset"] = offset
        return self._statsmodels.predict(exog, False, *args, **kwargs)

    def _coded(self, new: Any, transform: bool, offset: Any) -> tuple[Any, Any]:
        """Return the rows in the model's columns, and their whole offset."""
        model_offset = getattr(self.model, "offset", None)
        if new is None:
            return None, offset
        if new is self.model.exog or new is self.model.data.orig_exog:
            return new, model_offset if offset is None else offset
        if not transform:
            if offset is None and model_offset is not None:
                raise InputError("The model was given an offset, so new rows need offset= too.")
            return new, offset
        design, total_offset, index = new_rows(self._rows, new, offset, model_offset is not None)
        design = design[:, self._columns]
        if index is not None:
            names = np.array(self._rows.names)[self._columns]
            design = pd.DataFrame(design, index, names)
        return design, None if model_offset is None and offset is None else total_offset

    def summary(self, *args: Any, **kwargs: Any) -> Any:
        summary = self._statsmodels.summary(*args, **kwargs)
        if self.notes:
            summary.add_extra_txt(
                [line for note in self.notes for line in textwrap.wrap(note, _SUMMARY_WIDTH)]
            )
        return summary

    def _warn_of_margins(self) -> None:
        if self._rows.has_compound_terms:
            warn_approximation(
                "get_margeff moves one column at a time, which is wrong for a square, a spline "
                "or an interaction. Use fit(result).effects(scale='slope'), which moves the "
                "variable."
            )

    def t_test(self, r_matrix: Any, *args: Any, **kwargs: Any) -> Any:
        test = self._statsmodels.t_test(r_matrix, *args, **kwargs)
        if (is_undetermined := self._is_undetermined(r_matrix)).any():
            for name in "sd", "tvalue", "statistic", "pvalue":
                setattr(test, name, np.where(is_undetermined, np.nan, getattr(test, name)))
        return test

    def wald_test(self, r_matrix: Any, *args: Any, **kwargs: Any) -> Any:
        test = self._statsmodels.wald_test(r_matrix, *args, **kwargs)
        if self._is_undetermined(r_matrix).any():
            for name in {"statistic", "fvalue", "pvalue"} & set(vars(test)):
                setattr(test, name, getattr(test, name) * np.nan)
        return test

    def _is_undetermined(self, contrasts: Any) -> Array:
        """Mark the contrasts with a free part. statsmodels finds it, as it reads their forms."""
        if (free := self._undetermined) is None:
            return np.zeros((), dtype=bool)
        with np.errstate(all="ignore"):
            free_length, full_length = (
                self._statsmodels.t_test(contrasts, cov_p=covariance).sd
                for covariance in (free @ free.T, np.diag(np.sum(free**2, axis=1)))
            )
        return np.asarray(np.squeeze(free_length > _FREE_SHARE * full_length))

    def wald_test_terms(
        self, skip_single: bool = False, extra_constraints: Any = None, *args: Any, **kwargs: Any
    ) -> Any:
        terms = self._rows.source.terms
        if not terms or any(vars(self.model.data).get(name) for name in SPECIFICATIONS):
            return self._statsmodels.wald_test_terms(
                skip_single, extra_constraints, *args, **kwargs
            )
        spans = {"Intercept": range(terms[0].columns.start)} | {t.name: t.columns for t in terms}
        units = np.eye(len(self._rows.names))
        fewest_columns = 2 if skip_single else 1
        constraints = []
        for name, span in spans.items():
            contrasts = self._on_parameters(units[span])
            contrasts = contrasts[contrasts.any(axis=1)]
            if len(contrasts) >= fewest_columns:
                constraints.append((name, contrasts))
        constraints += extra_constraints or []
        # Skipping the single columns leaves only these constraints.
        return self._statsmodels.wald_test_terms(True, constraints, *args, **kwargs)

    def t_test_pairwise(
        self, term_name: str, method: Any = "hs", alpha: float = 0.05, factor_labels: Any = None
    ) -> Any:
        """Compare each pair of a factor's levels, as statsmodels does for its own formulas."""
        from statsmodels.stats import contrast

        if any(vars(self.model.data).get(name) for name in SPECIFICATIONS):
            return self._statsmodels.t_test_pairwise(term_name, method, alpha, factor_labels)
        levels, coding = _coding_of(self._rows, term_name)
        pairs = list(combinations(range(len(levels)), 2))
        levels = levels if factor_labels is None else list(factor_labels)
        labels = [f"{levels[later]}-{levels[earlier]}" for earlier, later in pairs]
        contrasts = self._on_parameters(np.array([coding[b] - coding[a] for a, b in pairs]))
        if len(contrasts) > len(labels):
            outcomes = self.model._ynames_map
            labels = [f"{outcomes[j]}: {pair}" for j in range(1, len(outcomes)) for pair in labels]
        table = contrast.t_test_multi(self, contrasts, method, alpha, contrast_names=labels)
        parts = {"contrasts": contrasts, "contrast_labels": labels, "term_encoding_matrix": coding}
        return SimpleNamespace(result_frame=table, term=term_name, **parts)

    def _on_parameters(self, rows: Array) -> Array:
        """Turn contrasts of the design's columns into those of the parameters, for each outcome."""
        rows = rows[:, self._columns]
        if self.params.ndim == 2:
            return np.kron(np.eye(self.params.shape[1]), rows)
        return np.pad(rows, [(0, 0), (0, len(self.params) - rows.shape[1])])


def _coding_of(rows: Rows, name: str) -> tuple[list[object], Array]:
    """Return a factor's levels, and each one's row of the design with all other terms at 0."""
    factors = {t.name: t for t in rows.terms if len(t.factors) == len(t.variables[0]) == 1}
    term = factors[check_choice(name, factors, "term")]
    table = rows.source.table
    if table is None or not rows.has_levels(term):
        raise InputError(f"{quoted(name)} is not a factor of the model's formula.")
    labels = to_labels(column_named(table, term.variables[0][0]).iloc[rows.positions]).cat
    codes, first = np.unique(labels.codes, return_index=True)
    coding = np.zeros((len(first), len(rows.names)))
    coding[:, term.columns] = rows.design[first][:, term.columns]
    if len(np.unique(coding, axis=0)) < len(coding):
        raise InputError(f"{quoted(name)} merges values. Make its levels a column of the data.")
    return list(labels.categories[codes]), coding
