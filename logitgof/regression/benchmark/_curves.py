"""The EPA's curves for counts, each written in its own benchmark dose B.

Every curve has the parameters log B, the background c on a link's scale, and up to two shapes. With
x = dose / B, and A the share of the unaffected that B affects, it is p = c + (1 - c) F(x), where
F(1) = A. The logistic and the probit instead run from p(0) = c through p(B) = c + (1 - c) A.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from logitgof.core import Array

LOG_DOSE, BACKGROUND, SHAPE, SECOND_SHAPE = range(4)
# The EPA's software caps a slope or power here, where a curve is all but a step.
_STEEPEST = 18.0
# The log-probit's slope is free, but must be positive.
_FLATTEST = 0.05
# Below this a probit's probability underflows.
_LEAST_INTERCEPT = -36.0


class Curve(NamedTuple):
    """`risk` takes x, c, A and the two shapes. A shape lies within `bounds`, unless it is fixed.

    `starts` has values of the first shape, from gentle to steep.
    """

    risk: Callable[[Array, Array, Array, Array, Array], Array]
    bounds: tuple[tuple[float, float], ...] = ()
    starts: tuple[float, ...] = (0.0,)
    # The doses that it needs, with the control.
    fewest_doses: int = 3
    # The scale of its parameter for c, the way back, and the least value. A logit of -18 is as
    # good as no background; but a straight line's is its intercept, which a steep line needs.
    link: Callable[[Array], Array] = special.logit
    inverse: Callable[[Array], Array] = special.expit
    least_background: float = -18.0


def _straight(
    link: Callable[[Array], Array],
    inverse: Callable[[Array], Array],
    x: Array,
    c: Array,
    A: Array,
    *_: Array,
) -> Array:
    at_zero = link(c)
    return inverse(at_zero + (link(c + (1 - c) * A) - at_zero) * x)


def _line(link: Callable[[Array], Array], inverse: Callable[[Array], Array]) -> Curve:
    risk = partial(_straight, link, inverse)
    return Curve(
        risk, fewest_doses=2, link=link, inverse=inverse, least_background=_LEAST_INTERCEPT
    )


def _in_log_dose(
    link: Callable[[Array], Array],
    inverse: Callable[[Array], Array],
    x: Array,
    c: Array,
    A: Array,
    log_slope: Array,
    _: Array,
) -> Array:
    return np.asarray(c + (1 - c) * inverse(link(A) + np.exp(log_slope) * np.log(x)))


def _from_hazard(c: Array, A: Array, relative_hazard: Array) -> Array:
    """F = 1 - exp(-H), where H is the hazard at B times the `relative_hazard`."""
    return np.asarray(c - (1 - c) * np.expm1(np.log1p(-A) * relative_hazard))


def _weibull(x: Array, c: Array, A: Array, log_power: Array, _: Array) -> Array:
    return _from_hazard(c, A, x ** np.exp(log_power))


def _gamma(x: Array, c: Array, A: Array, log_shape: Array, _: Array) -> Array:
    shape = np.exp(log_shape)
    return np.asarray(c + (1 - c) * special.gammainc(shape, special.gammaincinv(shape, A) * x))


def _multistage(x: Array, c: Array, A: Array, curved: Array, cubic: Array) -> Array:
    """Of the hazard at B, the share `curved` is not linear, and `cubic` of that is cubic."""
    return _from_hazard(c, A, x * (1 - curved + curved * x * (1 - cubic + cubic * x)))


_POWER = ((0.0, float(np.log(_STEEPEST))),)
_LOG_POWERS = 0.3, 1.6
_SHARE = (0.0, 1.0)
CURVES = {
    "logistic": _line(special.logit, special.expit),
    "probit": _line(special.ndtri, special.ndtr),
    "log-logistic": Curve(partial(_in_log_dose, special.logit, special.expit), _POWER, _LOG_POWERS),
    "log-probit": Curve(
        partial(_in_log_dose, special.ndtri, special.ndtr),
        ((float(np.log(_FLATTEST)), _POWER[0][1]),),
        (-0.7, 1.0),
    ),
    "weibull": Curve(_weibull, _POWER, _LOG_POWERS),
    "quantal-linear": Curve(_weibull, fewest_doses=2),
    "gamma": Curve(_gamma, _POWER, (0.3, 2.0)),
    "multistage-2": Curve(_multistage, (_SHARE,), (0.3,)),
    "multistage-3": Curve(_multistage, (_SHARE, _SHARE), (0.3,), fewest_doses=4),
}
