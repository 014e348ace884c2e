"""A finding about predictions for several classes, in words."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from logitgof.core import counted, listed, quoted
from logitgof.models.classes._scores import ALL_LEVELS, TEMPERATURE, ScoredClasses
from logitgof.models.predictions import CROSS_VALIDATED, NEARLY_CONSTANT
from logitgof.verdict import LEVEL, Diagnosis, Message, Refitter, sentences

# Right predictions give an outcome so unlikely, in any row, about once in a hundred data sets.
_SURPRISE, _MOST_SURPRISES = 0.01, 3
_CLASSES_NAMED = 2


class ClassDiagnosis(Diagnosis[ScoredClasses]):
    def changes(self, places: Sequence[int]) -> list[float]:
        """Return the mean probability that each candidate would move."""
        gaps = np.abs(self.model.seen - self.model.moments.expected) / len(self.model.own)
        found = []
        views: dict[str, Refitter] = {}
        for place in places:
            term = self.model.evidence.candidates[place]
            if term == TEMPERATURE:
                some = self.model.terms.order[:: math.ceil(len(self.model.own) / 2000)]
                p = np.maximum(
                    np.vstack([piece for _, piece in self.model.data.pieces(some)]), 1e-300
                )
                shift = special.softmax(np.log(p) / self.model.temperature, axis=1) - p
                found.append(np.abs(shift).sum(axis=1).mean() / 2)
            elif place < 2 + len(gaps):
                found.append(gaps.sum() / 2 if term.term == ALL_LEVELS else gaps[place - 2])
            else:
                view = self.model.terms.view_of(place)
                assert view is not None
                if view.name not in views:
                    views[view.name] = Refitter(
                        self.model.binary(view, list(self.model.covariates))
                    ).sample
                refitter = views[view.name]
                own = [f"{view.name}: {c.term}" for c in refitter.model.evidence.terms]
                if term.term not in own:
                    found.append(0.0)
                    continue
                found += refitter.changes([own.index(term.term)])
        return found

    def text(self) -> str:
        data, impossible = self.model.data, self.model.rows.labels[self.model.own == 0]
        if not len(impossible):
            return super().text()
        half = " float16 rounds small probabilities to 0." * (data.matrix.dtype == np.float16)
        return (
            f"The predictions are too extreme: {counted(len(impossible), 'outcome')} had a "
            f"probability of exactly 0 (in {_rows(impossible)}).{half} To test the rest, keep them "
            "off 0, as with 0.999 * p + 0.001 / p.shape[1]."
        )

    def fault(self) -> str:
        found, own = sentences(self._fault()), self.model.own
        if (
            0
            < len(surprises := self.model.rows.labels[own * len(own) < _SURPRISE])
            <= _MOST_SURPRISES
        ):
            found += f" They were all but sure, and wrong, in {_rows(surprises)}: check that first."
        return found

    def _fault(self) -> Message:
        evidence = self.model.evidence
        place, strengths = evidence.ranked()[0], evidence.strengths[:, 0]
        term = evidence.candidates[place]
        # A temperature that explains half as much as the best candidate is the simpler story.
        is_warm = strengths[0] > -math.log(LEVEL)
        statistics = evidence.scores.statistic[:, 0]
        if not place or (
            is_warm and (self.model.temperature < 0 or statistics[0] > statistics[place] / 2)
        ):
            return self._heat()
        if place < 2 + len(self.model.seen):
            return self._levels()
        view = self.model.terms.view_of(place)
        assert view is not None
        binary = self.model.binary(view, term.covariates)
        own = replace(term, term=term.term.removeprefix(f"{view.name}: "))
        fault, remedy = binary.described(own)
        if not term.covariates:
            remedy = "Recalibrate them on held-out data, as CalibratedClassifierCV does"
        return Message(f"for {'the ' * (view.name == 'top label')}{view.name}, {fault}", remedy)

    def _heat(self) -> Message:
        if not 0 < (heat := self.model.temperature) < 100:
            remedy = "Check that the columns are in the order of the classes, or pass classes="
            if self._spread() < NEARLY_CONSTANT:
                remedy += f". {CROSS_VALIDATED}"
            way = "run against" if heat < 0 else "say nothing of"
            return Message(f"the predictions {way} the outcomes", remedy)
        remedy = f"Divide the logits by {heat:.3g} (temperature scaling), and check on new data"
        if heat < 1 / 3:
            remedy += ". But if their model was trained on these outcomes, test held-out data"
        kind = "extreme (overconfident)" if heat > 1 else "timid (underconfident)"
        return Message(
            f"the predictions are too {kind}: a temperature of {heat:.3g} mends them", remedy
        )

    def _spread(self) -> float:
        """The standard deviation over the rows of the commonest class's logit."""
        p = self.model.data.chances(int(np.argmax(self.model.moments.expected)))
        return float(np.std(special.logit(np.clip(p, 1e-12, 1 - 1e-12))))

    def _levels(self) -> Message:
        statistics = self.model.evidence.scores.statistic[2 : 2 + len(self.model.seen), 0]
        worst = np.argsort(-statistics)[:_CLASSES_NAMED]
        parts = [
            f"class {quoted(self.model.data.classes[code])} is predicted too "
            f"{'often' if self.model.moments.expected[code] > self.model.seen[code] else 'seldom'} "
            f"({self.model.seen[code]} outcomes, {self.model.moments.expected[code]:.1f} expected)"
            for code in worst
            if statistics[code] >= statistics.max() / 2
        ]
        return Message(
            ", and ".join(parts),
            "Give each class its own intercept, as after a change in the classes' frequencies, and "
            "check on new data",
        )


def _rows(labels: pd.Index) -> str:
    return f"{'row' if len(labels) == 1 else 'rows'} {listed(labels, _MOST_SURPRISES)}"
