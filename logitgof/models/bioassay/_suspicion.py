"""A plain binomial model of one dose, for which a background and a lapse are among the repairs."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from logitgof.core import Array, InfeasibleTestError, InputError
from logitgof.inputs.sources import Rewritten, Rows, Source, allowing_special_term
from logitgof.models import Regression
from logitgof.models.binomial import BinomialModel
from logitgof.models.binomial.fitting import Fits
from logitgof.models.binomial.scores import Candidates, LinkTerm
from logitgof.models.bioassay._advice import (
    LEAST_RATE_TO_ADVISE,
    RATE_OPTIONS,
    RateAdvice,
    RateRepairs,
    rate_direction,
    rate_message,
    repaired_rates,
)
from logitgof.models.bioassay._data import Bioassay
from logitgof.models.bioassay._fitting import Abbott
from logitgof.models.bioassay._model import BackgroundModel
from logitgof.models.bioassay._rates import Rates
from logitgof.verdict import (
    Addition,
    Candidate,
    CandidateLister,
    Covariate,
    Index,
    Kind,
    Message,
    Refit,
    Repair,
)

# A line and a rate have three parameters, so on fewer doses they always fit.
_FEWEST_DOSES = 4
_LOGARITHMS = "log", "log2", "log10", "np.log", "np.log2", "np.log10"


class DoseResponseModel(RateRepairs, BinomialModel):
    advice = RateAdvice

    @cached_property
    def dose(self) -> Covariate | None:
        """The one numeric covariate, if the response rises along it."""
        in_model = [covariate for covariate in self.covariates.values() if not covariate.is_omitted]
        if len(in_model) != 1:
            return None
        (dose,) = in_model
        if dose.levels is not None or not dose.curve or not self.fit.kept.all():
            return None
        is_rising = np.cov(dose.values, self.fit.fitted, aweights=self.counts)[0, 1] > 0
        has_enough_doses = len(np.unique(dose.values)) >= _FEWEST_DOSES
        return dose if is_rising and has_enough_doses and self.rows.has_intercept else None

    @property
    def dose_name(self) -> str | None:
        return self.dose.name if self.dose else None

    @property
    def rate_faults(self) -> list[tuple[Kind, tuple[str, ...]]]:
        return [(kind, (self.dose.name,)) for kind in RATE_OPTIONS] if self.dose else []

    @property
    def has_responding_controls(self) -> bool:
        dose = self.dose
        return bool(dose and dose.values.min() == 0 and self.successes[dose.values == 0].any())

    def list_candidates(self, lister: CandidateLister) -> tuple[Candidates, list[str]]:
        terms, notes = super().list_candidates(lister)
        rates = [
            LinkTerm(Candidate(kind, RATE_OPTIONS[kind], names, 1.0, 1), partial(_direction, kind))
            for kind, names in self.rate_faults
        ]
        return Candidates(terms.fixed, [*terms.links, *rates]), notes

    def described(self, candidate: Candidate) -> Message:
        return rate_message(candidate) or super().described(candidate)

    def model_specific_repairs(self, kind: Kind, names: tuple[str, ...]) -> list[Repair]:
        """Try a rate under the present terms, and under the logarithm of the dose."""
        dose = self.covariates[names[0]]
        plain = Repair(kind, names, option=RATE_OPTIONS[kind], complexity=1.0)
        repairs = [plain]
        is_plain_column = dose.name == dose.code.strip("`")
        if dose.values.min() >= 0 and is_plain_column and not _is_logarithm(dose, self.rows):
            # The logarithm's limit at a zero dose is the background itself, so it wins a tie there.
            complexity = 2.0 if dose.values.min() > 0 else 0.0
            added = (self._logarithm_of(dose),)
            repairs.append(plain._replace(added=added, replaced=dose.curve, complexity=complexity))
        return [
            repair._replace(refits=partial(self._refit_with_rate, repair))
            for repair in repairs
            if self._is_needed(repair)
        ]

    def _logarithm_of(self, dose: Covariate) -> Addition:
        function = "log" if self.rows.source.dialect == "native" else "np.log"
        with np.errstate(divide="ignore"):
            logs = np.log(dose.values)[None]
        return Addition(f"{function}({dose.code})", lambda rows: logs[:, rows])

    def _is_needed(self, repair: Repair) -> bool:
        """Whether the rate itself does some of the mending, and not the logarithm alone."""
        try:
            model = self.with_rate(repair)
            if model.rate_of(repair.kind) < LEAST_RATE_TO_ADVISE or model.fits.unsteady:
                return False
        except (InfeasibleTestError, InputError):  # Responding controls need a background first.
            return False
        if model.data.counts[1, model.data.is_control].any():
            return True
        plain = BackgroundModel(replace(model.data, family=Abbott(model.data.family.link, Rates())))
        return model.aic < plain.aic

    def repaired_rate(self, repair: Repair) -> float:
        return self.with_rate(repair).rate_of(repair.kind)

    def event_probabilities(self, refit: Refit) -> Array:
        return np.asarray(refit.probabilities[0])

    def with_rate(self, repair: Repair, rows: Array | slice = slice(None)) -> BackgroundModel:
        """Return the repaired model of some groups, as a matrix."""
        data = self.data
        groups = self.rows
        design = np.delete(groups.design, repair.lost_columns, axis=1)
        offset = data.model.offset
        if repair.added:
            (logs,) = repair.columns(slice(None))
            design = np.column_stack([design, np.maximum(logs, logs[np.isfinite(logs)].min())])
            offset = np.where(np.isinf(logs), -np.inf, offset)
        names = tuple(f"x{j}" for j in range(design.shape[1]))
        right_side = Rows(
            design, names, groups.labels, Source(groups.source.length, None), groups.positions
        )
        counts = np.array([self.counts - self.successes, self.successes])
        family = Abbott(data.model.link, repaired_rates(Rates(), repair))
        assay = Bioassay(
            family, counts, (0, 1), right_side, offset, "", floors=np.zeros(len(offset))
        )
        return BackgroundModel(assay.take(np.arange(len(offset))[rows]), ())

    def _refit_with_rate(self, repair: Repair, rows: Array) -> Refit:
        try:
            model = self.with_rate(repair, rows)
            losses = -np.sum(model.data.counts * np.log(model.probabilities), axis=0)
        except InfeasibleTestError:
            return Refit(np.full(len(rows), np.inf), np.full((2, len(rows)), np.nan), 0)
        return Refit(losses, model.probabilities[::-1], model.parameters, model.fits.unsteady)

    def source_for(self, repair: Repair) -> Source:
        rows = self.given_rows
        return (
            allowing_special_term(rows.source, "controls", rows.positions)
            if repair.option
            else rows.source
        )

    def after(self, repair: Repair, new: Rewritten, omitted: object) -> Regression:
        if not repair.option:
            return super().after(repair, new, omitted)
        data = self.data.with_right_side(new, self.data.model.link)
        return BackgroundModel(Bioassay.of(data, repaired_rates(Rates(), repair)), omitted)


def _is_logarithm(dose: Covariate, rows: Rows) -> bool:
    """Whether the model's only term takes the logarithm of the dose already."""
    if len(dose.curve) != 1:
        return False
    for tree in rows.expressions(dose.curve[0]):
        if tree.is_call(*_LOGARITHMS) and len(tree.children) == 2:
            argument = tree.children[1]
            return argument.kind == "column" and argument.value == dose.name
    return False


def _direction(kind: Kind, fits: Fits, groups: Index) -> Array:
    """Return how η would have to move to mimic a small rate; 0 if the data ask for less."""
    column = rate_direction(kind, fits.model.link, fits.eta)
    is_wanted = np.sum(column * fits.times_gain(fits.error), axis=0) > 0
    return np.asarray(column[groups] * is_wanted)[None]
