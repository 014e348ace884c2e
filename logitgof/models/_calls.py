"""What a user's call holds before any model has read it."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from logitgof.core import Array, InputError
from logitgof.inputs.formulas import ModelFrame, Node, Scope

# A longer list holds a label for each row, and not the names of columns.
_MOST_NAMES = 9
_SAMPLING = "cluster", "sampling_weights", "sampling_strata"
_PLACES = "time", "coordinates"


class Request(NamedTuple):
    """The options beside the model. Some tests never allow for clusters, not even a fit's own."""

    aggregate: bool | None = None
    covariates: object = None
    cluster: object = None
    sampling_weights: object = None
    sampling_strata: object = None
    allows_clusters: bool = False
    background: object = None
    dispersion: str | None = None
    lapse: object = None
    time: object = None
    coordinates: object = None

    @property
    def changes_the_model(self) -> bool:
        has_rates = self.background is not None or self.lapse is not None
        return self.is_sampled or self.is_placed or has_rates

    @property
    def is_sampled(self) -> bool:
        return bool(self._given(_SAMPLING))

    @property
    def is_placed(self) -> bool:
        """Whether the rows have times or places, which become clusters once there is a fit."""
        return bool(self._given(_PLACES))

    def _given(self, names: Sequence[str]) -> dict[str, object]:
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}

    @property
    def column_names(self) -> list[str]:
        """The columns that describe the sample, which a formula's dot must leave out."""
        names = []
        for argument in self._given(_SAMPLING + _PLACES).values():
            entries = argument[:_MOST_NAMES] if isinstance(argument, list | tuple) else [argument]
            names += [entry for entry in entries if isinstance(entry, str)]
        return names

    def refuse_sampling(self, what: str, instead: str) -> None:
        for name in self._given(_SAMPLING + _PLACES):
            raise InputError(f"{name}= is not supported for {what}. {instead}")


class FormulaCall(NamedTuple):
    """The arguments of ``from_formula``. `within` masks rows to keep without a note."""

    formula: str
    data: object
    scope: Scope
    trials: object = None
    link: object = None
    offset: object = None
    weights: object = None
    event: object = None
    subset: object = None
    family: object = None
    aggregate: bool | None = None
    background: object = None
    quadrature: object = None
    within: Array | None = None
    lapse: object = None

    def frame(
        self,
        parts: Callable[[Node], Sequence[Node]],
        reserved: Sequence[str] = (),
        takes: Sequence[str] = (),
    ) -> ModelFrame:
        """Evaluate the formula. `parts` splits the response, and a dot skips the `reserved`."""
        extras = {"trials": self.trials, "weights": self.weights, "offset": self.offset}
        return ModelFrame(
            self.formula,
            self.data,
            self.scope,
            extras,
            subset=self.subset,
            parts=parts,
            within=self.within,
            reserved=reserved,
            takes=takes,
        )


class PredictionsCall(NamedTuple):
    """The arguments of ``from_predictions``."""

    outcomes: Any
    probabilities: Any
    trials: Any = 1
    event: object = None
    aggregate: bool | None = None
    classes: object = None
