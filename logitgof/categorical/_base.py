"""What the report and the tests of an ordinal or multinomial model share."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from logitgof.categorical._plots import plot_category_calibration, plot_shares, plot_slopes
from logitgof.categorical._reading import read_categorical, refuse_sampling
from logitgof.categorical._search import CategorySearch
from logitgof.categorical._to_statsmodels import coefficients, to_categorical_fit
from logitgof.core._checks import check_choice, refuse_keywords
from logitgof.core._errors import InputError
from logitgof.frames._patterns import first_rows, patterns
from logitgof.search._naming import named_covariates

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class CategoricalModel:
    """An ordinal or multinomial regression, fitted by maximum likelihood."""

    def _read(self, model_result: Any, covariates: Any, options: Mapping[str, Any]) -> None:
        refuse_sampling(options, "ordinal and multinomial models")
        # Equal rows are always pooled here, which changes no statistic.
        unknown = [
            name for name, value in options.items() if value is not None and name != "aggregate"
        ]
        if unknown:
            refuse_keywords(
                "An ordinal or multinomial model", unknown, ["method", "bins", "covariates"]
            )
        search = (
            model_result._search if isinstance(model_result, CategoricalModel) else model_result
        )
        if not isinstance(search, CategorySearch) or covariates is not None:
            data = search.data if isinstance(search, CategorySearch) else read_categorical(search)
            search = CategorySearch(data, covariates)
        self._search: CategorySearch = search
        self._data = search.data

    @property
    def categories(self) -> tuple[Any, ...]:
        """The response's levels, in order."""
        return self._data.labels

    @property
    def link(self) -> str:
        """The name of the link."""
        return self._data.family.link.name

    @property
    def params(self) -> pd.Series | pd.DataFrame:
        """The slopes and then the thresholds; or a column for each category but the first."""
        return coefficients(self._search.fits, self._search.pooled)

    @property
    def fitted(self) -> pd.DataFrame:
        """Each row's fitted probabilities."""
        rows = self._data.rows
        codes = [patterns(d.rows.design, d.offset) for d in (self._data, self._search.pooled)]
        values = self._search.probabilities.T[first_rows(codes[1])[codes[0]]]
        return pd.DataFrame(values, rows.labels, list(self.categories))

    def to_statsmodels(self, dispersion: str | None = None) -> Any:
        """Return the model as a fitted OrderedModel or MNLogit, with a row for each outcome."""
        if dispersion is not None:
            raise InputError("dispersion= is for binomial counts.")
        return to_categorical_fit(self._search.fits, self._search.pooled, self._data)

    def plot_term(self, name: str | None = None, ax: "Axes | None" = None) -> "Axes":
        """Draw each category's observed and fitted share along a covariate.

        `name` is as for `DevianceTest.plot_term`.
        """
        names, wanted = named_covariates(self._search, name)
        search = CategorySearch(self._data, wanted) if wanted else self._search
        return plot_shares(search, [search.covariates[one] for one in names], ax)

    def plot_calibration(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each category's observed share against its fitted probability, in bins."""
        return plot_category_calibration(self._search, ax)

    def plot_slopes(self, name: str | None = None, ax: "Axes | None" = None) -> "Axes":
        """Draw a covariate's slope at each threshold; by default that of the least parallel."""
        search = self._search
        ranked = (search.evidence.candidates[place] for place in search.evidence.ranked())
        names = [term.covariates[0] for term in ranked if term.kind == "non-parallel"]
        if not names:
            raise InputError("Only an ordinal model with covariates has slopes by threshold.")
        return plot_slopes(
            search,
            names[0] if name is None else check_choice(name, dict.fromkeys(names), "covariate"),
            ax,
        )

    def _heading(self) -> list[str]:
        return [self._data.heading()]

    def _data_notes(self) -> list[str]:
        return [*self._data.notes, *self._search.notes]
