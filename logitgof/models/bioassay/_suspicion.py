"""A plain binomial model of one dose, for which a background is among the repairs."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from scipy import special

from logitgof.core import Array, InfeasibleTestError
from logitgof.inputs.sources import Rewritten, Rows, Source, allowing_special_term
from logitgof.models import Regression, winsorised_predictor
from logitgof.models.binomial import BinomialModel
from logitgof.models.binomial.fitting import Fits
from logitgof.models.binomial.scores import Candidates, LinkTerm
from logitgof.models.bioassay._data import Bioassay
from logitgof.models.bioassay._fitting import Abbott
from logitgof.models.bioassay._model import BackgroundModel
from logitgof.verdict import (
    DISPERSION,
    SHAPE,
    Addition,
    Advice,
    Candidate,
    CandidateLister,
    Covariate,
    Kind,
    Message,
    ModelDiagnosis,
    Refit,
    Repair,
    Tail,
    TriedRepair,
    instruction,
)

BACKGROUND = Kind("background", weight=1.5, searched="a background response", rank=5, is_drawn=True)
# A line and a background have three parameters, so on fewer doses they always fit.
_FEWEST_DOSES = 4
# A smaller rate changes no dose that matters.
_LEAST_BACKGROUND = 0.002
# Responses among controls show a background, so it may trail the best curve by this much AIC.
_ALLOWANCE_WITH_CONTROLS = 10.0
# Where the other trails by less than this, both fit.
_BOTH_FIT = 6.0
# A background accounts for all of X² if what it leaves has a larger p-value than this.
_LEVEL_OF_THE_REST = 0.01
# This keeps a group whose fitted probability is 0 or 1 from dividing by 0.
_LEAST_VARIANCE = 1e-12
_LOGARITHMS = "log", "log2", "log10", "np.log", "np.log2", "np.log10"
_DIFFERENT_DOSES = (
    ", but the two give different doses: choose by what is known of untreated subjects."
)


class BioassayAdvice(Advice):
    """Advice in which a background wins a close contest: it explains what a curve describes."""

    model: "DoseResponseModel"

    @cached_property
    def background(self) -> TriedRepair | None:
        if self.model.dose is None:
            return None
        tried = self.best((BACKGROUND, (self.model.dose.name,)))
        return tried if tried and tried.lowers_aic_by_2 else None

    @cached_property
    def _others(self) -> list[TriedRepair]:
        return [tried for tried in super()._short_list() if tried.repair.kind != BACKGROUND]

    @cached_property
    def rival(self) -> TriedRepair | None:
        """The best repair without a background."""
        others = self._others
        curve = self.best((SHAPE, (self.model.dose.name,))) if self.model.dose else None
        helpful = [
            tried for tried in (*others[:1], curve, self.link) if tried and tried.lowers_aic_by_2
        ]
        return max(helpful, key=lambda tried: tried.penalised_gain, default=None)

    @cached_property
    def is_background_first(self) -> bool:
        background, rival = self.background, self.rival
        if background is None or rival is None:
            return background is not None
        if self.model.has_responding_controls:
            if self.significant[0] == DISPERSION:  # No curve is then to be trusted.
                return True
            return background.aic_gain > rival.aic_gain - _ALLOWANCE_WITH_CONTROLS
        # The rate then rests on the lowest doses, so it must fit better, though at no cost.
        return background.deviance > rival.deviance - 2 * max(
            rival.parameters - background.parameters, 0
        )

    def _short_list(self) -> list[TriedRepair]:
        others = self._others
        if self.background is None:
            return others
        return (
            [self.background, *others] if self.is_background_first else [*others, self.background]
        )

    @cached_property
    def chosen(self) -> TriedRepair | None:
        return self.background if self.is_background_first else super().chosen

    @cached_property
    def fault_beyond_terms(self) -> Candidate | None:
        """The leading fault that no term mends, unless a background accounts for most of X²."""
        leading = super().fault_beyond_terms
        background = self.background
        if leading != DISPERSION:
            # Any other such fault is the background itself, which counts only if its refit helps.
            return None if background is None else leading
        if background is not None and self.is_background_first and self._explains(background):
            return None
        return leading

    def _explains(self, background: TriedRepair) -> bool:
        """Whether the X² that a background leaves is no more than chance, or under half."""
        n, y = self.model.counts, self.model.successes
        p = background.refit.probabilities[0]
        pearson = np.sum((y - n * p) ** 2 / (n * p * (1 - p) + _LEAST_VARIANCE))
        df = max(len(n) - background.refit.parameters, 1)
        if special.chdtrc(df, pearson) > _LEVEL_OF_THE_REST:
            return True
        return bool(pearson < self.model.dispersion * self.model.fit.df / 2)


class BioassayDiagnosis(ModelDiagnosis):
    advice: BioassayAdvice

    def fault(self) -> str:
        advice = self.advice
        background, rival = advice.background, advice.rival
        if background is None or advice.fault_beyond_terms:
            return super().fault()
        do_both_fit = rival is not None and abs(background.aic_gain - rival.aic_gain) < _BOTH_FIT
        if not advice.is_background_first:
            text = super().fault()
            if do_both_fit and advice.close_second is not background:
                text += (
                    f" A background response fits about as well ({instruction(background.repair)})"
                )
                text += _DIFFERENT_DOSES
            return text
        rate = advice.model.with_background(background.repair).background
        text = (
            f"The model misses a background response: about {100 * rate:.2g}% respond without the "
            f"dose. Try {instruction(background.repair)}; as these data chose it, its p-value "
            "afterwards will be optimistic."
        )
        if rival and do_both_fit:
            text += (
                f" Without a background, {instruction(rival.repair)} fits about as "
                f"well{_DIFFERENT_DOSES}"
            )
        return text


class DoseResponseModel(BinomialModel):
    advice = BioassayAdvice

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
    def has_responding_controls(self) -> bool:
        dose = self.dose
        return bool(dose and dose.values.min() == 0 and self.successes[dose.values == 0].any())

    def list_candidates(self, lister: CandidateLister) -> tuple[Candidates, list[str]]:
        terms, notes = super().list_candidates(lister)
        if self.dose is None:
            return terms, notes
        background = LinkTerm(
            Candidate(BACKGROUND, "background=True", (self.dose.name,), 1.0, 1), _direction
        )
        return Candidates(terms.fixed, [*terms.links, background]), notes

    def diagnosis(self, pvalue: float, tail: Tail) -> ModelDiagnosis:
        return BioassayDiagnosis(self.advice(self, tail), pvalue, self.too_many_parameters)

    def described(self, candidate: Candidate) -> Message:
        if candidate.kind != BACKGROUND:
            return super().described(candidate)
        return Message(
            "the model misses a background response, or another floor at the lowest doses",
            "Try background=True, and look at plot_fit()",
        )

    def model_specific_repairs(self, kind: Kind, names: tuple[str, ...]) -> list[Repair]:
        """Try a background under the present terms, and under the logarithm of the dose."""
        dose = self.covariates[names[0]]
        plain = Repair(kind, names, option="background=True", complexity=1.0)
        repairs = [plain]
        is_plain_column = dose.name == dose.code.strip("`")
        if dose.values.min() >= 0 and is_plain_column and not _is_logarithm(dose, self.rows):
            # The logarithm's limit at a zero dose is the background itself, so it wins a tie there.
            complexity = 2.0 if dose.values.min() > 0 else 0.0
            added = (self._logarithm_of(dose),)
            repairs.append(plain._replace(added=added, replaced=dose.curve, complexity=complexity))
        return [
            repair._replace(refits=partial(self._refit_with_background, repair))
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
            model = self.with_background(repair)
            if model.background < _LEAST_BACKGROUND or model.fits.unsteady:
                return False
        except InfeasibleTestError:
            return False
        if model.data.counts[1, model.data.is_control].any():
            return True
        plain = BackgroundModel(replace(model.data, family=Abbott(model.data.family.link, 0.0)))
        return model.aic < plain.aic

    def with_background(self, repair: Repair, rows: Array | slice = slice(None)) -> BackgroundModel:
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
        assay = Bioassay(Abbott(data.model.link, None), counts, (0, 1), right_side, offset, "")
        return BackgroundModel(assay.take(np.arange(len(offset))[rows]), ())

    def _refit_with_background(self, repair: Repair, rows: Array) -> Refit:
        try:
            model = self.with_background(repair, rows)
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
        return BackgroundModel(Bioassay.of(data, None), omitted)


def _is_logarithm(dose: Covariate, rows: Rows) -> bool:
    """Whether the model's only term takes the logarithm of the dose already."""
    if len(dose.curve) != 1:
        return False
    for tree in rows.expressions(dose.curve[0]):
        if tree.is_call(*_LOGARITHMS) and len(tree.children) == 2:
            argument = tree.children[1]
            return argument.kind == "column" and argument.value == dose.name
    return False


def _direction(fits: Fits, groups: slice) -> Array:
    """Return how η would have to move to mimic a small background; 0 if the data ask for less."""
    # A small rate c adds c (1 - π) to π, as would adding c (1 - π) / π′ to η.
    column = 1 / fits.model.link(winsorised_predictor(fits.eta)).hazards().success
    is_wanted = np.sum(column * fits.times_gain(fits.error), axis=0) > 0
    return np.asarray(column[groups] * is_wanted)[None]
