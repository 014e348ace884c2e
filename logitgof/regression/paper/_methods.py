"""A paragraph on what was done, in the field's words, with its references."""

from collections.abc import Iterator
from typing import Self

import numpy as np

from logitgof.core import Topic, counted, topic_of, with_and
from logitgof.inputs.formulas import IMPUTE
from logitgof.models import Model, Regression, Sample
from logitgof.regression.paper._references import REFERENCES
from logitgof.regression.reading import ModelCopies, Penalty

# Each kind of sample's name under the logit link, under another, and its source.
_MODELS = {
    "binomial": ("logistic regression", "binomial regression", "McCullagh and Nelder 1989"),
    "ordinal": (
        "ordinal logistic regression",
        "cumulative-link ordinal regression",
        "McCullagh 1980",
    ),
    "multinomial": ("multinomial logistic regression", "", "McCullagh and Nelder 1989"),
    "matched": ("conditional logistic regression", "", "Breslow and Day 1980"),
    "background": ("logistic regression", "binomial regression", "Abbott 1925"),
}
_DISPERSIONS = {
    "pearson": ("by scaling the variances with Pearson's statistic", "Wedderburn 1974"),
    "williams": ("by Williams' weights", "Williams 1982"),
}


class MethodsText:
    """Sentences, and the works that they cite."""

    def __init__(self) -> None:
        self._sentences: list[str] = []
        self._cited: set[str] = set()

    def cite(self, work: str) -> str:
        return f"({self.named(work)})"

    def named(self, work: str) -> str:
        self._cited.add(work)
        return work

    def add(self, *sentences: str) -> Self:
        self._sentences += sentences
        return self

    def __str__(self) -> str:
        from logitgof import __version__

        paragraph = " ".join([*self._sentences, f"The analysis used logitgof {__version__}."])
        references = "\n".join(REFERENCES[work] for work in sorted(self._cited))
        return f"{paragraph}\n\nReferences\n{references}" if references else paragraph

    def add_model(self, copies: ModelCopies) -> Self:
        """Say what was fitted, to which rows, and how its errors were found."""
        model = copies.models[0]
        if isinstance(model, Regression):
            self.add(self._fitting(model, copies.penalty), _counts(model))
        else:
            self.add(f"Given probabilities were compared with {counted(model.nobs, 'outcome')}.")
        self.add(*map(str, filter(_is_on_the_data, model.notes())))
        self.add(*self._design(model, copies))
        if len(copies.models) > 1:
            self.add(
                f"The model was fitted to {len(copies.models)} imputed copies of the data, and the "
                f"estimates were pooled by Rubin's rules {self.cite('Rubin 1987')}."
            )
        regressions = (m for m in copies.models if isinstance(m, Regression))
        if not copies.penalty and any(m.solution.separation for m in regressions):
            self.add("The outcomes were separated, so some coefficients are infinite.")
        if model.rows.source.is_chosen:
            self.add(
                "The terms were chosen on these data, which the intervals and p-values do not "
                "allow for."
            )
        return self

    def _fitting(self, model: Regression, penalty: Penalty | None) -> str:
        sample = model.sample
        with_logit, with_other, source = _MODELS[sample.family]
        name = with_logit if model.link == "logit" else f"{with_other} with the {model.link} link"
        if sample.family == "ordinal" and model.link == "logit":
            is_partial = any(term.is_nominal for term in sample.rows.terms)
            name = f"{'partial ' if is_partial else ''}proportional-odds {name}"
        if sample.is_mixed:
            name = f"mixed-effects {name}"
        if rates := list(_rates(sample)):
            name += f"{' with' if model.link == 'logit' else ','} {with_and(rates)}"
        if penalty:
            how = f"{penalty.words} {self.cite(penalty.source)}"
        elif sample.kind == "matched":
            how = "conditional maximum likelihood"
        elif sample.sampling:
            weighted = "" if sample.sampling.weights is None else "weighted "
            how = f"{weighted}independence estimating equations"
        else:
            how = "quasi-likelihood" if model.allowed_dispersion else "maximum likelihood"
        if sample.is_mixed:
            points = model.member("quadrature")
            how += (
                ", with Laplace's approximation"
                if points == 1
                else f", with {points}-point adaptive Gauss-Hermite quadrature"
            )
            how += f" {self.cite('Pinheiro and Bates 1995')}"
        formula = sample.description
        if sample.offset[np.isfinite(sample.offset)].any() and "offset(" not in formula:
            formula += " with an offset"
        return f"The model was {formula}, a {name} {self.cite(source)}, fitted by {how}."

    def _design(self, model: Model, copies: ModelCopies) -> Iterator[str]:
        if isinstance(model, Regression) and model.allowed_dispersion:
            how, source = _DISPERSIONS[model.allowed_dispersion]
            yield f"Overdispersion was allowed for {how} {self.cite(source)}."
        if not (sampling := model.sampling):
            return
        length = len(model.given_rows.positions)
        if places := copies.places:
            yield (
                f"To allow for dependence in {'time' if places.noun == 'time' else 'space'}, the "
                f"rows were cut into {sampling.codes(length).max() + 1} contiguous blocks by "
                f"{places.in_words}, which were taken as clusters "
                f"{self.cite('Bester, Conley and Hansen 2011')}."
            )
        design = f"the rows{sampling.described(length)}"
        if not isinstance(model, Regression):
            yield f"The standard errors are robust, for {design}."
        elif sampling.has_survey_errors:
            yield (
                "The standard errors are design-based, by linearisation "
                f"{self.cite('Binder 1983')}, for {design}."
            )
        else:
            yield (
                f"The standard errors are cluster-robust, for {design}, with the CR2 correction "
                f"and Satterthwaite's degrees of freedom {self.cite('Bell and McCaffrey 2002')}."
            )


def _is_on_the_data(note: str) -> bool:
    return note != IMPUTE and topic_of(note) in (Topic.ROWS, Topic.EVENT)


def _counts(model: Regression) -> str:
    sample = model.sample
    totals = (sample.counts * sample.copies).sum(axis=1)
    used, given = len(sample.offset), sample.rows.source.length
    rows = counted(used, "row") if used == given else f"{used} of the {given} rows"
    rows += model.in_groups
    if sample.kind == "matched":
        rows += f" in {counted(len(np.unique(np.asarray(sample.groups))), 'matched set')}"
    if len(totals) > 2:
        return (
            f"It rests on {rows}, with {counted(totals.sum(), 'outcome')} in {len(totals)} "
            "categories."
        )
    trials = "" if totals.sum() == used else f" in {counted(totals.sum(), 'trial')}"
    return f"It rests on {rows}, with {counted(totals[1], 'event')}{trials}."


def _rates(sample: Sample) -> Iterator[str]:
    """Yield the words for a bioassay's background and lapse, where a rate of None is estimated."""
    options = sample.options
    if column := options.get("column"):
        yield f"a background response by {column}"
    for key, noun in ("known", "background response"), ("lapse", "lapse rate"):
        rate = options.get(key, 0)
        if key == "known" and column:
            continue
        if rate is None:
            yield f"an estimated {noun}"
        elif rate:
            yield f"a known {noun} of {rate:g}"
