"""What a stored model still knows if it cannot be fitted again, for want of a user's function."""

import numpy as np
import pandas as pd
from scipy import special

from logitgof.core import caution, check_level, noted, table_notes
from logitgof.inputs.plain import LostCodeError, from_plain
from logitgof.inputs.sources import Plain


class StoredEstimates:
    """The coefficients and notes as they were stored. `reason` says what is missing."""

    def __init__(self, plain: Plain, reason: str) -> None:
        self._plain, self._reason = plain, reason
        first = plain["copies"][0]
        self._sample = from_plain(first | {"rows": None})
        self._names = first["rows"]["names"]
        self.formula = str(self._sample["description"])
        self.nobs = round(np.sum(self._sample["counts"] * self._sample["copies"]))
        opening = "These are the stored estimates, with Wald's limits if the rows are independent."
        cautions = [f"{opening} Nothing else can be given. {reason}", *plain["verdict"]]
        notes = [*map(caution, cautions), *(text for text, *_ in self._sample["notes"])]
        self.notes = tuple(table_notes(notes, ()))

    def coefficients(self, method: str | None, level: float, odds_ratios: bool) -> pd.DataFrame:
        sample = self._sample
        estimates, errors = self._plain["estimates"], self._plain["errors"]
        labels = self._labels()
        is_pooled = len(self._plain["copies"]) > 1
        if is_pooled or len(labels) != len(estimates) or method not in (None, "wald"):
            raise LostCodeError(self._reason)
        if odds_ratios and sample["link"] != "logit":
            raise LostCodeError(self._reason)
        # The df of clusters and of a dispersion were not stored.
        is_normal = not (sample["sampling"] or sample["options"].get("dispersion"))
        normal_errors = errors if is_normal else np.nan * errors
        # Wald's limits are estimate ± z · error, with z the normal quantile at (1 + level) / 2.
        margin = special.ndtri((1 + check_level(level, "level")) / 2) * normal_errors
        scaled = np.exp if odds_ratios else np.asarray
        columns = {
            "estimate": scaled(estimates),
            "std_error": errors,
            "low": scaled(estimates - margin),
            "high": scaled(estimates + margin),
            "pvalue": 2 * special.ndtr(-np.abs(estimates / normal_errors)),
        }
        if self._plain["penalty"] == "ridge":
            columns["pvalue"] = np.nan * errors
        return noted(pd.DataFrame(columns, labels), self.notes)

    def _labels(self) -> pd.Index:
        kind = self._sample["kind"]
        outcomes = self._sample["labels"]
        slopes = [name for name in self._names if name != "Intercept"]
        if kind == "multinomial":
            return pd.MultiIndex.from_product([outcomes[1:], self._names])
        if kind.endswith("ordinal"):
            return pd.Index([*slopes, *map("{}/{}".format, outcomes, outcomes[1:])])
        return pd.Index(slopes if kind == "matched" else self._names)
