"""From whatever a function was given to the model that it holds."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import pandas as pd

from logitgof.core import InputError, UnavailableError, check_choice, refuse_keywords
from logitgof.dependence import Places
from logitgof.inputs.formulas import caller_scope
from logitgof.models import FormulaCall, Model, Regression, Request
from logitgof.models.dispersed import dispersed
from logitgof.regression.reading._choosing import model_of, refuse_predictions, with_terms
from logitgof.regression.reading._copies import check_not_stacked, is_imputed, read_copies
from logitgof.regression.reading._in_blocks import blocks_for, in_blocks


class Penalty(NamedTuple):
    """What ``penalty=`` names: its `words` in a sentence, and the `source` to cite."""

    name: str
    words: str
    source: str


FIRTH = Penalty("firth", "Firth's penalised likelihood", "Firth 1993")
RIDGE = Penalty(
    "ridge",
    "ridge-penalised likelihood, with the penalty chosen by marginal likelihood",
    "Wood 2011",
)
PENALTIES = {penalty.name: penalty for penalty in (FIRTH, RIDGE)}


class ModelCopies(NamedTuple):
    """A model, or one for each imputed copy; any `penalty`; and `remarks` for every table.

    `verdict_notes` says if a verdict has rejected it. It is a call, as a verdict may be slow.
    Copies that are `alike` in the model's columns share one model, though ``by=`` may differ.
    `places` has the rows' times or coordinates, if the clusters are blocks of them.
    """

    models: tuple[Model, ...]
    penalty: Penalty | None = None
    remarks: tuple[str, ...] = ()
    verdict_notes: Callable[[], list[str]] = list
    alike: tuple[pd.DataFrame, ...] = ()
    places: Places | None = None

    def unpenalised(self) -> Self:
        if self.penalty == RIDGE:
            self.refuse_ridge("tests need")
        if self.penalty:
            raise UnavailableError(
                "The model has Firth's penalty, but tests need maximum likelihood. Fit it without "
                "penalty=; or use coefficients(), whose p-values allow for the penalty."
            )
        return self

    def refuse_ridge(self, who_needs: str) -> None:
        if self.penalty == RIDGE:
            raise UnavailableError(
                f"The model has a ridge penalty, but {who_needs} estimates without its bias. Fit "
                "it without penalty=; or use validate() to judge its predictions."
            )

    def with_penalty(self, name: object) -> Self:
        if name is None:
            return self
        penalty = PENALTIES[check_choice(name, PENALTIES, "penalty")]
        return self._replace(penalty=penalty, verdict_notes=list)

    def regressions(self, lack: str) -> tuple[Regression, ...]:
        return tuple(with_terms(model, lack) for model in self.models)


class HasModel(ABC):
    """A public object that lends its model to any function, which then shares its fit."""

    @property
    @abstractmethod
    def _model_copies(self) -> ModelCopies: ...


def read_model_copies(given: object, request: Request) -> ModelCopies:
    model_copies = _without_blocks(given, request)
    if not request.is_placed:
        return model_copies
    blocks, places = blocks_for(model_copies.models, request)
    if isinstance(given, FormulaCall):
        # These were kept from a dot as the response is. But they are not to be stored with it, and
        # covariates= may try them.
        for source in (model.given_rows.source for model in model_copies.models):
            source.response = tuple(name for name in source.response if name not in places.names)
    models = tuple(in_blocks(model, blocks) for model in model_copies.models)
    return model_copies._replace(models=models, places=places)


def _without_blocks(given: object, request: Request) -> ModelCopies:
    if isinstance(given, FormulaCall) and is_imputed(given.data):
        models, remark, alike = read_copies(given, request)
        return ModelCopies(models, remarks=(remark,), alike=alike)
    if not isinstance(given, ModelCopies | HasModel):
        model = model_of(given, request)
        check_not_stacked(model)
        return ModelCopies((model,))
    model_copies = given._model_copies if isinstance(given, HasModel) else given
    if request.aggregate is not None and model_copies.models[0].has_member("groups"):
        raise InputError("aggregate= applies to a model, but this test's groups are set.")
    if model_copies.places and (request.is_sampled or request.is_placed):
        raise InputError(
            f"The model's rows are in blocks already, by {model_copies.places.argument}=. For "
            "another design, start again from its formula or its statsmodels fit."
        )
    if request.changes_the_model or request.dispersion:
        model_copies = model_copies._replace(verdict_notes=list)
    return model_copies._replace(
        models=tuple(_changed(model, request) for model in model_copies.models)
    )


def _changed(model: Model, request: Request) -> Model:
    if not request.changes_the_model:
        return dispersed(model.with_covariates(request.covariates), request.dispersion)
    dispersion = model.allowed_dispersion if isinstance(model, Regression) else None
    return model_of(model.data, request._replace(dispersion=request.dispersion or dispersion))


def read_model(given: object, request: Request) -> Model:
    """Read the one model of a single test."""
    model, *others = read_model_copies(given, request).unpenalised().models
    if others:
        raise UnavailableError(
            "This test has no pooled form for imputed copies. Use goodness_of_fit or drop1."
        )
    return model


def read_call(owner: str, given: object, data: object, **options: Any) -> ModelCopies:
    """Read what a function was given: a formula with its `data` and options, or a fit."""
    if (penalty := options.pop("penalty", None)) is not None:
        return read_call(owner, given, data, **options).with_penalty(penalty)
    requested = {name: options.pop(name) for name in Request._fields if name in options}
    request = Request(**requested, allows_clusters=True)
    if isinstance(given, str):
        call = FormulaCall(given, data, caller_scope(), aggregate=request.aggregate, **options)
        return read_model_copies(call, request)
    refuse_predictions("GoodnessOfFit", given, data is not None)
    if data is not None:
        raise InputError("data goes with a formula. A fitted model has its own: leave data out.")
    refuse_keywords(f"{owner} of a fitted model", options)
    return read_model_copies(given, request)
