"""Which class serves a public test's call for each of the other families."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from logitgof.binomial.hypotheses._hosmer_lemeshow import HosmerLemeshowTest
from logitgof.binomial.hypotheses._likelihood_ratio import LikelihoodRatioTest
from logitgof.binomial.hypotheses._specification import SpecificationTest
from logitgof.categorical._hypotheses import (
    CategoricalHosmerLemeshowTest,
    CategoricalRatioTest,
    CategoricalSpecificationTest,
)
from logitgof.categorical._reading import is_categorical, read_categorical
from logitgof.classifiers._hypothesis import ClassSpecificationTest
from logitgof.core._calls import ClassesCall
from logitgof.core._routes import Route, Routed
from logitgof.report._binomial import GoodnessOfFit
from logitgof.report._categorical import CategoricalReport
from logitgof.report._classes import ClassReport


def _is_categorical(first: Any, _: Mapping[str, Any]) -> bool:
    return is_categorical(first)


def _has_classes(first: Any, _: Mapping[str, Any]) -> bool:
    return isinstance(first, ClassesCall)


def _by_count(binomial: type, categorical: type, *models: Any, **options: Any) -> Any:
    """Two categories make the binomial model."""
    models += tuple(
        options.pop(name) for name in ("model_result", "smaller", "larger") if name in options
    )
    if not all(map(is_categorical, models)):
        return categorical(*models, **options)
    read = [read_categorical(model) for model in models]
    if len(read[0].labels) == 2:
        return binomial(*(data.as_binomial() for data in read), **options)
    return categorical(*(read if len(read) == 1 else models), **options)


def connect() -> None:
    pairs: list[tuple[Routed, type]] = [
        (GoodnessOfFit, CategoricalReport),
        (SpecificationTest, CategoricalSpecificationTest),
        (HosmerLemeshowTest, CategoricalHosmerLemeshowTest),
        (LikelihoodRatioTest, CategoricalRatioTest),
    ]
    for public, own in pairs:
        public.route(own, Route(_is_categorical, partial(_by_count, public, own)))
    GoodnessOfFit.route(ClassReport, Route(_has_classes, ClassReport))
    SpecificationTest.route(ClassSpecificationTest, Route(_has_classes, ClassSpecificationTest))
