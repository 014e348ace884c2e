"""Predictions for several classes with their candidates scored, and their faults in words."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from logitgof.advice._refits import Refitter
from logitgof.advice._wording import nothing_found, sentences
from logitgof.binomial.reading._from_predictions import read_predictions
from logitgof.binomial.verdict._miscalibration import CROSS_VALIDATED, NEARLY_CONSTANT
from logitgof.binomial.verdict._search import PredictionSearch
from logitgof.classifiers._moments import inverse_temperature, one_pass
from logitgof.classifiers._reading import Classified
from logitgof.classifiers._scores import ALL_LEVELS, TEMPERATURE, ClassScores, Outcomes, View
from logitgof.core._wording import counted, listed, quoted
from logitgof.search._covariates import covariates_of
from logitgof.search._evidence import LEVEL, Evidence
from logitgof.search._protocol import Words
from logitgof.sources._predictions import MATCHED_BY_INDEX

# Right predictions give an outcome so unlikely, in any row, about once in a hundred data sets.
_SURPRISE, _MOST_SURPRISES = 0.01, 3
_CLASSES_NAMED = 2


class ClassSearch:
    subject = "the predictions"

    def __init__(self, data: Classified, omitted: object) -> None:
        self.data, self.rows, self.moments = data, data.rows, one_pass(data)
        covariates, notes = covariates_of(data.rows, omitted)
        self.covariates = {covariate.name: covariate for covariate in covariates}
        self.scores = ClassScores(data, self.moments, covariates)
        order = self.scores.order
        self.table = Outcomes(data, order, data.codes[order, None])
        self.own = data.chances(data.codes)
        self.seen = np.bincount(data.codes, minlength=len(data.classes))
        self.notes = [*notes, *self.scores.notes]
        if absent := [
            label for label, seen in zip(data.classes, self.seen, strict=True) if not seen
        ]:
            self.notes.append(f"No outcome is {listed(absent, 4)}.")

    @cached_property
    def evidence(self) -> Evidence:
        with np.errstate(all="ignore"):
            return self.scores.evidence(self.table)

    @cached_property
    def temperature(self) -> float:
        return 1 / (inverse_temperature(self.data, self.scores.order) or 1e-12)

    def binary(self, view: View, names: Sequence[str] = ()) -> PredictionSearch:
        """Return one view as predictions of two outcomes."""
        hits, p = 1 * (self.data.codes == view.codes), np.clip(view.p, 1e-12, 1 - 1e-12)
        columns = {name: pd.Series(self.covariates[name].given).array for name in names}
        return PredictionSearch(read_predictions(hits, p, 1, None, False), columns)

    def changes(self, places: Sequence[int]) -> list[float]:
        """Return the mean probability that each candidate would move."""
        gaps, found = np.abs(self.seen - self.moments.expected) / len(self.own), []
        views: dict[str, Refitter] = {}
        for place in places:
            term = self.evidence.candidates[place]
            if term is TEMPERATURE:
                some = self.scores.order[:: math.ceil(len(self.own) / 2000)]
                p = np.maximum(np.vstack([piece for _, piece in self.data.pieces(some)]), 1e-300)
                moved = special.softmax(np.log(p) / self.temperature, axis=1) - p
                found.append(np.abs(moved).sum(axis=1).mean() / 2)
            elif place < 2 + len(gaps):
                found.append(gaps.sum() / 2 if term.term == ALL_LEVELS else gaps[place - 2])
            else:
                view = self.scores.view_of(place)
                assert view is not None
                if view.name not in views:
                    views[view.name] = Refitter(self.binary(view, list(self.covariates))).sample
                refitter = views[view.name]
                own = [f"{view.name}: {c.term}" for c in refitter.regression.evidence.terms]
                if term.term not in own:
                    found.append(0.0)
                    continue
                refit = refitter.regression.widened(
                    own.index(term.term), refitter.basis(), refitter.rows
                )
                found.append(refitter.change(refit))
        return found

    def diagnosis(self, pvalue: float) -> str:
        slips = [note for note in self.data.notes if note == MATCHED_BY_INDEX]
        if len(impossible := self.rows.labels[self.own == 0]):
            half = " float16 rounds small probabilities to 0." * (
                self.data.matrix.dtype == np.float16
            )
            found = (
                f"The predictions are too extreme: {counted(len(impossible), 'outcome')} had a "
                f"probability of exactly 0 (in {'row' if len(impossible) == 1 else 'rows'} "
                f"{listed(impossible, 3)}).{half} To test the rest, keep them off 0, as with "
                "0.999 * p + 0.001 / p.shape[1]."
            )
        elif pvalue <= LEVEL:
            found = sentences(self._fault())
            surprises = self.rows.labels[self.own * len(self.own) < _SURPRISE]
            if 0 < len(surprises) <= _MOST_SURPRISES:
                where = f"{'row' if len(surprises) == 1 else 'rows'} {listed(surprises)}"
                found += f" They were all but sure, and wrong, in {where}: check that first."
        else:
            found = nothing_found(self.subject, self.evidence)
        return " ".join([*slips, found])

    def _fault(self) -> Words:
        evidence = self.evidence
        place, strengths = evidence.ranked()[0], evidence.strengths[:, 0]
        term = evidence.candidates[place]
        # A temperature that explains half as much as the best candidate is the simpler story.
        is_warm = strengths[0] > -math.log(LEVEL)
        statistics = evidence.scores.statistic[:, 0]
        if not place or (
            is_warm and (self.temperature < 0 or statistics[0] > statistics[place] / 2)
        ):
            return self._heat()
        if place < 2 + len(self.seen):
            return self._levels()
        view = self.scores.view_of(place)
        assert view is not None
        binary = self.binary(view, term.covariates)
        own = replace(term, term=term.term.removeprefix(f"{view.name}: "))
        fault, remedy = binary.described(own)
        if not term.covariates:
            remedy = "Recalibrate them on held-out data, as CalibratedClassifierCV does"
        return Words(f"for {'the ' * (view.name == 'top label')}{view.name}, {fault}", remedy)

    def _heat(self) -> Words:
        if not 0 < (heat := self.temperature) < 100:
            remedy = "Check that the columns are in the order of the classes, or pass classes="
            if self._spread() < NEARLY_CONSTANT:
                remedy += f". {CROSS_VALIDATED}"
            way = "run against" if heat < 0 else "say nothing of"
            return Words(f"the predictions {way} the outcomes", remedy)
        remedy = f"Divide the logits by {heat:.3g} (temperature scaling), and check on new data"
        if heat < 1 / 3:
            remedy += ". But if their model was trained on these outcomes, test held-out data"
        kind = "extreme (overconfident)" if heat > 1 else "timid (underconfident)"
        return Words(
            f"the predictions are too {kind}: a temperature of {heat:.3g} mends them", remedy
        )

    def _spread(self) -> float:
        """The standard deviation over the rows of the commonest class's logit."""
        p = self.data.chances(int(np.argmax(self.moments.expected)))
        return float(np.std(special.logit(np.clip(p, 1e-12, 1 - 1e-12))))

    def _levels(self) -> Words:
        statistics = self.evidence.scores.statistic[2 : 2 + len(self.seen), 0]
        worst = np.argsort(-statistics)[:_CLASSES_NAMED]
        parts = [
            f"class {quoted(self.data.classes[code])} is predicted too "
            f"{'often' if self.moments.expected[code] > self.seen[code] else 'seldom'} "
            f"({self.seen[code]} outcomes, {self.moments.expected[code]:.1f} expected)"
            for code in worst
            if statistics[code] >= statistics.max() / 2
        ]
        return Words(
            ", and ".join(parts),
            "Give each class its own intercept, as after a change in the classes' frequencies, and "
            "check on new data",
        )
