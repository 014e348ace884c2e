"""A finding about predictions for several classes, in words."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from logitgof.core import counted, listed, quoted
from logitgof.models import SMALLEST_PROBABILITY
from logitgof.models.classes._scores import FIRST_LEVEL, TEMPERATURE, ScoredClasses, off_the_ends
from logitgof.models.predictions import CROSS_VALIDATED, NEARLY_CONSTANT
from logitgof.verdict import LEVEL, Candidate, Diagnosis, Message, Refitter, sentences

# Right predictions give an outcome so unlikely, in any row, about once in a hundred data sets.
_SURPRISE, _MOST_SURPRISES = 0.01, 3
_CLASSES_NAMED = 2
# A temperature's change of the probabilities is averaged over at most this many rows.
_ROWS_FOR_THE_CHANGE = 2000
# From this temperature on, the predictions say nothing of the outcomes.
_UNINFORMATIVE = 100
# Below this one they may be for their own training rows, as at a calibration slope above 3.
_SUSPICIOUS_TEMPERATURE = 1 / 3


class ClassDiagnosis(Diagnosis[ScoredClasses]):
    def changes(self, places: Sequence[int]) -> list[float]:
        model = self.model
        level_changes = np.abs(model.seen - model.moments.expected) / len(model.p_of_outcome)
        refitters: dict[str, Refitter] = {}
        changes = []
        for place in places:
            if model.evidence.candidates[place] == TEMPERATURE:
                changes.append(self._temperature_change())
            elif place < FIRST_LEVEL:  # All the levels at once.
                changes.append(level_changes.sum() / 2)
            elif place < model.terms.first_view_term:
                changes.append(level_changes[place - FIRST_LEVEL])
            else:
                view, term = model.terms.within_view(place)
                if view.name not in refitters:
                    binary = model.binary(view, list(model.covariates))
                    refitters[view.name] = Refitter(binary).sample
                changes.append(_change_by(term, refitters[view.name]))
        return changes

    def _temperature_change(self) -> float:
        order = self.model.terms.order
        sampled = order[:: math.ceil(len(order) / _ROWS_FOR_THE_CHANGE)]
        p = np.vstack([piece for _, piece in self.model.data.pieces(sampled)])
        p = np.maximum(p, SMALLEST_PROBABILITY)
        shift = special.softmax(np.log(p) / self.model.temperature, axis=1) - p
        return float(np.abs(shift).sum(axis=1).mean() / 2)

    def text(self) -> str:
        impossible = self.model.rows.labels[self.model.p_of_outcome == 0]
        if not len(impossible):
            return super().text()
        is_half_precision = self.model.data.matrix.dtype == np.float16
        hint = " float16 rounds small probabilities to 0." if is_half_precision else ""
        return (
            f"The predictions are too extreme: {counted(len(impossible), 'outcome')} had a "
            f"probability of exactly 0 (in {_rows(impossible)}).{hint} To test the rest, keep them "
            "off 0, as with 0.999 * p + 0.001 / p.shape[1]."
        )

    def fault(self) -> str:
        text = sentences(self._fault())
        p = self.model.p_of_outcome
        surprises = self.model.rows.labels[p * len(p) < _SURPRISE]
        if 0 < len(surprises) <= _MOST_SURPRISES:
            text += f" They were all but sure, and wrong, in {_rows(surprises)}: check that first."
        return text

    def _fault(self) -> Message:
        strongest = self.model.evidence.ranked()[0]
        if self._is_temperature_blamed(strongest):
            return self._wrong_temperature()
        if strongest < self.model.terms.first_view_term:
            return self._wrong_levels()
        view, term = self.model.terms.within_view(strongest)
        fault, remedy = self.model.binary(view, term.covariates).described(term)
        if not term.covariates:
            remedy = "Recalibrate them on held-out data, as CalibratedClassifierCV does"
        subject = f"the {view.name}" if view.is_top_label else view.name
        return Message(f"for {subject}, {fault}", remedy)

    def _is_temperature_blamed(self, strongest: int) -> bool:
        """A temperature that explains half as much as the best candidate is the simpler story."""
        evidence = self.model.evidence
        place = evidence.candidates.index(TEMPERATURE)
        if strongest == place:
            return True
        if not evidence.weighted_log_evidence[place, 0] > -math.log(LEVEL):
            return False
        statistics = evidence.scores.statistic[:, 0]
        return bool(self.model.temperature < 0 or statistics[place] > statistics[strongest] / 2)

    def _wrong_temperature(self) -> Message:
        temperature = self.model.temperature
        if not 0 < temperature < _UNINFORMATIVE:
            remedy = "Check that the columns are in the order of the classes, or pass classes="
            if self._spread() < NEARLY_CONSTANT:
                remedy += f". {CROSS_VALIDATED}"
            way = "run against" if temperature < 0 else "say nothing of"
            return Message(f"the predictions {way} the outcomes", remedy)
        remedy = (
            f"Divide the logits by {temperature:.3g} (temperature scaling), and check on new data"
        )
        if temperature < _SUSPICIOUS_TEMPERATURE:
            remedy += ". But if their model was trained on these outcomes, test held-out data"
        kind = "extreme (overconfident)" if temperature > 1 else "timid (underconfident)"
        return Message(
            f"the predictions are too {kind}: a temperature of {temperature:.3g} mends them", remedy
        )

    def _spread(self) -> float:
        """The standard deviation over the rows of the commonest class's logit."""
        p = self.model.data.chances(int(np.argmax(self.model.moments.expected)))
        return float(np.std(special.logit(off_the_ends(p))))

    def _wrong_levels(self) -> Message:
        model = self.model
        statistics = model.evidence.scores.statistic[FIRST_LEVEL : model.terms.first_view_term, 0]
        faults = []
        for code in np.argsort(-statistics)[:_CLASSES_NAMED]:
            if statistics[code] >= statistics.max() / 2:
                observed, expected = model.seen[code], model.moments.expected[code]
                faults.append(
                    f"class {quoted(model.data.classes[code])} is predicted too "
                    f"{'often' if expected > observed else 'seldom'} "
                    f"({observed} outcomes, {expected:.1f} expected)"
                )
        return Message(
            ", and ".join(faults),
            "Give each class its own intercept, as after a change in the classes' frequencies, and "
            "check on new data",
        )


def _change_by(term: Candidate, refitter: Refitter) -> float:
    """Return the mean probability that a term would move; 0 if the refitter's model lacks it."""
    names = [candidate.term for candidate in refitter.model.evidence.terms]
    if term.term not in names:
        return 0.0
    return refitter.changes([names.index(term.term)])[0]


def _rows(labels: pd.Index) -> str:
    return f"{'row' if len(labels) == 1 else 'rows'} {listed(labels, _MOST_SURPRISES)}"
