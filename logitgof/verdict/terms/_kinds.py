"""The kinds of fault that any model may have. A model's own kinds are in its folder."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Kind:
    """A kind of fault, which the findings call by its `name`.

    `weight` is its share of the verdict's level; the weights gave the greatest mean power on the
    TUNING scenarios of benchmarks/misfits.py. A list of what was searched calls it `searched`,
    and goes by `rank`. If more columns mend it in any model, `lacking_term` has the words for
    them, as in "a curve in" x. It `is_drawn` if the effect of those covariates shows it.
    A fault that `moves_the_mean` counts in the misfit, where one of the variance does not.
    """

    name: str
    weight: float
    searched: str
    rank: int
    lacking_term: str | None = None
    is_drawn: bool = False
    moves_the_mean: bool = True


CALIBRATION = Kind("calibration", 2.0, "their level, spread and shape", 0)
SHAPE = Kind("shape", 2.0, "curves", 1, "a curve in", is_drawn=True)
INTERACTION = Kind("interaction", 1.0, "interactions", 2, "an interaction of", is_drawn=True)
WRONG_LINK = Kind("link", 1.2, "the link", 4)
OVERDISPERSION = Kind("dispersion", 1.5, "overdispersion", 9, moves_the_mean=False)
GROUPS = Kind("groups", 2.0, "rows that are alike within groups", 11, moves_the_mean=False)
OMITTED = Kind("omitted", 2.0, "the covariates given", 10, "an effect of", is_drawn=True)
