"""Given probabilities for two outcomes: a binomial model with an offset and nothing to estimate."""

from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any, ClassVar, Self, cast

import numpy as np
import pandas as pd

from logitgof.core import Array, DiagnosisCaution, Method, Panel, Seed, Table, format_number
from logitgof.models import Analyses, Predicted, Sampling
from logitgof.models.binomial import BinomialOutcomes
from logitgof.models.binomial.estimates import to_glm, wald_at
from logitgof.models.binomial.fitting import ObservedFit
from logitgof.models.binomial.plots import plot_roc
from logitgof.models.binomial.scores import Candidates
from logitgof.models.binomial.statistics import ComparisonAnalysis
from logitgof.models.clustered import (
    Clustered,
    ClusteredFit,
    ClusteredScores,
    ClusteredTables,
    make_robust,
)
from logitgof.models.measures import measure_with_limits, measurement
from logitgof.models.predictions._diagnosis import Miscalibration, miscalibration
from logitgof.models.predictions._estimates import recalibrated
from logitgof.models.predictions._surprises import without_surprises
from logitgof.resampling import BOOTSTRAP, CHI_SQUARE, Analysis
from logitgof.verdict import Candidate, CandidateLister, Message, Tail

OWN_FIT = (
    "These look like a model's own fitted values, as their intercept and slope are almost exactly "
    "0 and 1, and then the p-value is too large. Test the fit itself, or predictions for held-out "
    "data; HosmerLemeshowTest.from_predictions(y, p, ddof=2) allows for the fitting."
)
_CALIBRATION = {
    "observed_over_expected": "observed / expected",
    "intercept": "calibration intercept",
    "slope": "calibration slope",
}


class Predictions(BinomialOutcomes):
    noun = "predictions"
    subject = "the predictions"
    fault = "miscalibration"

    @cached_property
    def line(self) -> ObservedFit:
        """The predictions refitted with an intercept and a slope."""
        return recalibrated(self.fit)

    @cached_property
    def calibration_estimates(self) -> pd.DataFrame:
        rows = self.predicted()
        figures = [measure_with_limits(name, rows, 0.95) for name in _CALIBRATION]
        return pd.DataFrame(figures, list(_CALIBRATION), ["estimate", "low", "high"])

    @property
    def brier_score(self) -> float:
        return measurement("brier_score", self.predicted()).value

    def predicted(self) -> Predicted:
        """Return all the rows. Those predicted at exactly 0 or 1 come back, each as a cluster."""
        assert self.data.given is not None
        rows, copies, _ = self.data.given
        certain = self.data.certain
        certain_trials, certain_expected, certain_events = certain.counts
        certain_p = certain_expected / np.maximum(certain_trials, 1)
        y = np.append(rows.successes * copies, certain_events)
        n = np.append(rows.model.trials * copies, certain_trials)
        p, q = rows.model.link(rows.model.offset).probabilities()
        sampling = rows.sampling
        if sampling and len(certain_p):
            weights = np.ones(len(p)) if sampling.weights is None else sampling.weights
            sampling = Sampling(
                np.append(sampling.codes(len(p)), len(p) + np.arange(len(certain_p))),
                np.append(weights, np.broadcast_to(certain.weights, certain_p.shape)),
            )
        predicted = Predicted(
            np.array([n - y, y]),
            np.array([np.append(q, 1 - certain_p), np.append(p, certain_p)]),
            np.append(rows.positions, certain.positions),
            sampling,
        )
        return predicted.take(np.argsort(predicted.positions)) if len(certain_p) else predicted

    def heading(self) -> str:
        return f"{self.data.description}: {self.size_in_words()}"

    def measure_tables(self) -> list[Table]:
        pairs = zip(_CALIBRATION.values(), self.calibration_estimates.to_numpy(), strict=True)
        rows = [[label, *map(format_number, values)] for label, values in pairs]
        rows.append(["Brier score", format_number(self.brier_score), "", ""])
        return [Table(["", "estimate", "95% low", "high"], rows, "lrrr")]

    def notes(self) -> list[str]:
        notes = list(super().notes())
        if self.data.slip:
            notes.append(DiagnosisCaution(self.data.slip))
        return notes

    def caveat(self) -> str | None:
        return OWN_FIT if self.data.is_own_fit else super().caveat()

    @property
    def is_possible(self) -> bool:
        return not self.data.certain.wrong

    def analyses(self, bins: int = 10, ddof: int | None = None) -> Analyses:
        return super().analyses(bins, ddof) | {"recalibration": self._recalibration}

    def _recalibration(self) -> Analysis[Any]:
        return ComparisonAnalysis.between(self.fit, self.line)

    def list_candidates(self, lister: CandidateLister) -> tuple[Candidates, list[str]]:
        omitted, notes = lister.for_predictions(list(self.covariates.values()))
        return Candidates([*lister.calibrations(self.data.model.offset), *omitted], []), notes

    def described(self, candidate: Candidate) -> Message:
        return miscalibration(self, self.line, candidate)

    def diagnosis(self, pvalue: float, tail: Tail) -> Miscalibration:
        return Miscalibration(self, pvalue, tail)

    def without_surprises(self) -> tuple[str, Self, bool] | None:
        surprises = None if self.data.slip else without_surprises(self.data)
        if surprises is None:
            return None
        message, other_rows, is_sure = surprises
        return message, type(self)(other_rows, self.omitted), is_sure

    def panels(self, effect: Panel | None, rng: Seed) -> list[Panel]:
        roc = partial(plot_roc, [self.predicted()], self.auc)
        return [self.plot_calibration, partial(self.plot_term, None), roc]

    def to_statsmodels(self, dispersion: str | None) -> Any:
        return to_glm(self.line, dispersion, self.notes_and_caveat())


class ClusteredPredictions(Predictions, Clustered):
    noun = "clustered predictions"

    def _recalibration(self) -> Analysis[Any]:
        lister = CandidateLister(self.rows, self.counts, self.data.model.space)
        intercept, *others = lister.calibrations(self.data.model.offset)
        line = others[0] if others else intercept  # Constant predictions have no slope.
        return _LineScore(ClusteredTables.of(self.fit), Candidates([line], []))

    def to_statsmodels(self, dispersion: str | None) -> Any:
        result = super().to_statsmodels(dispersion)
        line = cast(ClusteredFit, self.line)
        make_robust(result._results, line, line.covariance_root(), wald_at(line, np.eye(2)))
        return result


class _LineScore(ClusteredScores):
    """The verdict's robust score for an intercept and a slope, as a test of its own."""

    METHODS: ClassVar[Mapping[str, Method[Any]]] = {"chi2": CHI_SQUARE, "bootstrap": BOOTSTRAP}
    usual_method = "chi2"
    weakness = "the clusters or the events are too few"

    @cached_property
    def statistic(self) -> Array:
        return np.asarray(self.evidence.scores.statistic[0])

    @cached_property
    def df(self) -> Array:
        return self.each(self.terms.spans.width)
