"""What the search found, as a table and in words."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from logitgof.binomial.candidates._evidence import LEVEL
from logitgof.binomial.candidates._listing import Candidate
from logitgof.binomial.fitting._bins import Bins
from logitgof.binomial.fitting._fits import Fits
from logitgof.binomial.fitting._observed import refit
from logitgof.binomial.fitting._terms import deviance
from logitgof.binomial.hypotheses._miscalibration import miscalibration
from logitgof.binomial.hypotheses._search import Search
from logitgof.binomial.model._links import LINKS
from logitgof.binomial.model._model import Model
from logitgof.binomial.nulls._crowding import is_crowded
from logitgof.core._types import Array

_CLOSE = 2.0
_SMALL_CHANGE = 0.01
_SUBGROUP_LEVEL = 0.01
_FEW_VALUES = 8
_LINK_BINS = 200
_OPTIMISTIC = "as these data chose it, its p-value afterwards will be optimistic"


def findings(search: Search, tail: Callable[[Array], Array]) -> pd.DataFrame:
    analysis, order, candidates = search.analysis, search.ranked(), search.family.candidates
    statistics, df = (values[:, 0].tolist() for values in analysis.scores)
    if analysis.dispersion:
        statistics.append(float(analysis.dispersion.statistic[0]))
        df.append(analysis.dispersion.df)
    columns = {
        "kind": [candidates[place].kind for place in order],
        "term": [candidates[place].term for place in order],
        "statistic": np.array(statistics)[order],
        "df": np.array(df, dtype=np.int64)[order],
        "pvalue": np.maximum(np.exp(analysis.log_pvalues[order, 0]), np.finfo(float).tiny),
        "adjusted_pvalue": np.maximum.accumulate(tail(analysis.evidence[order, 0])),
        "change": changes(search, order),
    }
    return pd.DataFrame(columns)


def changes(search: Search, places: Sequence[int]) -> Array:
    """Return the mean absolute change in probability from one Newton step towards each term."""
    joint, fits, starts = search.analysis.joints[0], search.fit.fits, search.family.starts
    terms = [place for place in places if place < len(search.family.terms)]
    moved = dict.fromkeys(places, 0.0)
    for groups, directions in joint.directions(terms):
        eta, p = fits.eta[groups, 0], fits.probabilities[0][groups, 0]
        for term, direction in zip(terms, directions, strict=True):
            step = joint.z[starts[term] : starts[term + 1]] @ direction
            new = fits.model.link(eta + step).probabilities()[0]
            moved[term] += np.abs(new - p) @ fits.model.trials[groups]
    return np.asarray(np.array(list(moved.values())) / search.fit.data.model.trials.sum())


def diagnosis(search: Search, pvalue: float, tail: Callable[[Array], Array]) -> str:
    data = search.fit.data
    if data.certain.wrong:
        return (
            f"The predictions are too extreme: {data.certain.wrong:.0f} of those at exactly 0 or 1 "
            "did not come true. Keep them off 0 and 1, or recalibrate them."
        )
    if is_crowded(search.fit.fits)[0]:
        return "The model has too many parameters for these data to be judged: see the notes."
    if not pvalue <= LEVEL:
        return _nothing_found(search)
    first, *others = _plausible(search)
    evidence, candidates = search.analysis.evidence[:, 0], search.family.candidates
    best = candidates[first]
    fault, remedy = _described(search, best)
    if best.kind != "dispersion" and not data.is_predictions:
        change = changes(search, [first])[0]
        amount = f"{'only ' * bool(change < _SMALL_CHANGE)}{change:.2g}"
        fault += f", which moves the probabilities by {amount} on average"
    for place in others:
        rival = candidates[place]
        is_other = (rival.kind, rival.covariates) != (best.kind, best.covariates)
        if not is_other or tail(evidence[place]) > LEVEL:
            continue
        if rival.kind == "dispersion" and _is_overdispersed_besides(search, first):
            remedy += "; overdispersion may remain, for to_statsmodels(dispersion='williams')"
        elif best.kind == "dispersion" or evidence[place] > evidence[first] - _CLOSE:
            other = _described(search, rival)[0]
            fault += f"; or, nearly as likely, {other}"
            if rival.covariates and not data.is_predictions:
                fault += f" (`{_pasteable(search, rival)}`)"
        else:
            continue
        break
    return f"{fault[0].upper()}{fault[1:]}. {remedy}."


def _plausible(search: Search) -> list[int]:
    """A subgroup is not to blame for predictions that are off by as much everywhere."""
    order, candidates = search.ranked(), search.family.candidates
    if not search.fit.data.is_predictions:
        return order
    statistics, df = (values[:, 0] for values in search.analysis.scores)
    return [
        place
        for place in order
        if candidates[place].kind != "omitted"
        or statistics[place] - statistics[0] > special.chdtri(df[place] - 1, _SUBGROUP_LEVEL)
        or search.analysis.log_pvalues[0, 0] > np.log(_SUBGROUP_LEVEL)
    ]


def _is_overdispersed_besides(search: Search, term: int) -> bool:
    spread, (statistics, df) = search.analysis.dispersion, search.analysis.scores
    assert spread is not None
    is_left = spread.statistic - statistics[term] + df[term] > spread.critical
    return bool(is_left[0]) and not search.fit.data.is_predictions


def _nothing_found(search: Search) -> str:
    words = {
        "calibration": "their level, spread, shape",
        "shape": "curves",
        "interaction": "interactions",
        "link": "the link",
        "dispersion": "overdispersion",
        "omitted": "the covariates given",
    }
    found = {search.family.candidates[place].kind for place in search.ranked()}
    kinds = [word for kind, word in words.items() if kind in found]
    looked = " and ".join(", ".join(kinds).rsplit(", ", 1))
    subject = "the predictions" if search.fit.data.is_predictions else "the model"
    return (
        f"No evidence against {subject} was found in a search of {looked}. That does not prove "
        f"{subject} right: the data may be too few to show a fault."
    )


def _described(search: Search, found: Candidate) -> tuple[str, str]:
    """Return the fault, and what to try."""
    fit, names = search.fit, found.covariates
    if fit.data.is_predictions:
        return miscalibration(search, found)
    if found.kind == "dispersion":
        return (
            "the groups vary more than binomial chance allows "
            f"(overdispersion, X2 / df = {fit.dispersion:.2f})",
            "Allow for it with to_statsmodels(dispersion='williams') or 'pearson'",
        )
    if found.kind == "link":
        better = _better_link(fit.fits)
        remedy = f"Try link='{better}'" if better else "Try a curve in the strongest covariate"
        return (
            f"the {fit.data.model.link.name} link has the wrong shape",
            f"{remedy}; {_OPTIMISTIC}",
        )
    fault = {
        "shape": f"the model misses a curve in {names[0]}",
        "interaction": f"the model misses an interaction of {' and '.join(names)}",
        "omitted": f"the model misses an effect of {names[0]}",
    }[found.kind]
    term, main = _pasteable(search, found), search.covariates[names[0]].term
    replaces = main and term.startswith(("rcs(", "bs(", "C(")) and len(main.columns) == 1
    remedy = f"`{term}` in place of {main.name}" if main and replaces else f"adding `{term}`"
    return fault, f"Try {remedy}; {_OPTIMISTIC}"


def _pasteable(search: Search, found: Candidate) -> str:
    """statsmodels' formulas have no rcs, so give them a term that does as much."""
    if not found.term.startswith("rcs(") or search.fit.data.source.is_native:
        return found.term
    code = found.term.removeprefix("rcs(").removesuffix(", 5)")
    is_few = len(pd.unique(search.covariates[found.covariates[0]].values)) <= _FEW_VALUES
    return f"C({code})" if is_few else f"bs({code}, df=5)"


def _better_link(fits: Fits) -> str | None:
    """Refit a line in the present predictor under each link; name one that gains enough."""
    eta, y, n = fits.eta[:, 0], fits.y[:, 0], fits.model.trials
    if len(eta) > _LINK_BINS:
        bins = Bins(fits, _LINK_BINS)
        y, n = bins.successes[:, 0], (bins.successes + bins.failures)[:, 0]
        eta = bins.total(fits.eta * fits.n)[:, 0] / n
    model = Model(np.column_stack([np.ones(len(eta)), eta]), n, 0 * eta, fits.model.link)
    found = {name: deviance(refit(replace(model, link=link), y))[0] for name, link in LINKS.items()}
    best = min(found, key=lambda name: found[name])
    return best if found[best] < found[model.link.name] - 2 else None
