"""Matched sets, stratified surveys and clustered ratings: size, power, time and memory."""

import tracemalloc
import warnings
from itertools import product

import numpy as np
import pandas as pd
from scipy import special, stats
from statsmodels.discrete.conditional_models import ConditionalLogit

from benchmarks.clusters import DEPENDENCE, made_up
from benchmarks.levels import DATA_SETS, repeated, show_size, verdict
from benchmarks.speed import seconds, show
from logitgof import goodness_of_fit

# The number of sets, and the sizes and numbers of cases to choose from.
SETS = {
    "30 pairs": (30, [2], [1]),
    "150 pairs": (150, [2], [1]),
    "1,000 pairs": (1000, [2], [1]),
    "30 sets of 1:4": (30, [5], [1]),
    "300 sets of 1:4": (300, [5], [1]),
    "100 sets of 2 to 8": (100, range(2, 9), [1]),
    "40 sets of 6 to 10, with 2 to 4 cases": (40, range(6, 11), [2, 3, 4]),
    "200 sets of 5 to 8, with 1 to 3 cases": (200, range(5, 9), [1, 2, 3]),
}
# Strata of two units, the rows in a unit, and the shares of latent variance in units and strata.
SURVEYS = [
    (15, 20, 0.1, 0),
    (15, 20, 0.05, 0.05),
    (50, 8, 0.2, 0.05),
    (15, 330, 0.03, 0),
    (15, 330, 0.02, 0.02),
    (40, 60, 0.05, 0),
]
RATINGS = [(15, 20), (200, 3)]
MATCHED = "case ~ x + z + strata(set)"


def matched(rng, count, sizes, cases, curve=0.0):
    """Draw independent outcomes again and again, until each set has its number of cases."""
    sets = np.repeat(np.arange(count), rng.choice(sizes, count))
    wanted, rows = rng.choice(cases, count), len(sets)
    data = pd.DataFrame({"set": sets, "x": rng.normal(size=rows), "z": rng.integers(2, size=rows)})
    eta = (0.7 * data.x - 0.5 * data.z + curve * data.x**2).to_numpy()
    shift = special.logit(wanted / np.bincount(sets)) - np.bincount(sets, eta) / np.bincount(sets)
    p, y = special.expit(eta + shift[sets]), np.zeros(rows, dtype=int)
    while len(open_rows := np.flatnonzero((np.bincount(sets, y) != wanted)[sets])):
        y[open_rows] = rng.random(len(open_rows)) < p[open_rows]
    return data.assign(case=y)


def matched_verdict(rng, *design):
    return verdict(MATCHED, matched(rng, *design), rng)


def survey(rng, strata, size, in_units, in_strata):
    """The strata's effects are those of a population, so they sum to 0."""
    data, terms = made_up(rng, 2 * strata, size, -0.5)
    units, stratum = data.c.to_numpy(), data.c.to_numpy() // 2
    errors = np.sqrt(1 - in_units - in_strata) * rng.normal(size=len(data))
    errors += np.sqrt(in_units) * rng.normal(size=2 * strata)[units]
    errors += np.sqrt(in_strata) * stats.zscore(rng.normal(size=strata))[stratum]
    weights = np.exp(0.3 * rng.normal(size=strata)[stratum] + 0.4 * rng.normal(size=len(data)))
    y = special.ndtr(errors) < special.expit(data.eta)
    return data.assign(y=y, stratum=stratum, unit=units % 2, w=weights), f"y ~ {terms}"


DESIGN = {"cluster": "unit", "sampling_strata": "stratum", "sampling_weights": "w"}


def survey_verdict(rng, *design):
    data, formula = survey(rng, *design)
    return verdict(formula, data, rng, **DESIGN)


def normal_errors(rng, data, dependence):
    labels, errors = data.c.to_numpy(), rng.normal(size=len(data))
    shared = rng.normal(size=labels.max() + 1)[labels]
    if dependence == "exchangeable":
        return 0.3**0.5 * shared + 0.7**0.5 * errors
    if dependence == "slopes":
        slope = 0.7 * stats.zscore(data.x.to_numpy())
        return (errors + slope * shared) / np.hypot(1, slope)
    for row in np.flatnonzero(labels[1:] == labels[:-1]) + 1 if dependence == "serial" else ():
        errors[row] = 0.8 * errors[row - 1] + 0.6 * errors[row]
    return errors


def rated(rng, family, clusters, size, dependence, curve=0.0):
    """Each error is standard normal, so the marginal model is right whatever the dependence."""
    data, terms = made_up(rng, clusters, size, 0.0)
    eta = (data.eta + curve * data.x**2).to_numpy()
    if family == "ordinal":
        latent = eta + special.logit(special.ndtr(normal_errors(rng, data, dependence)))
        return data.assign(y=np.digitize(latent, [-1.2, 0, 1.2])), f"y ~ {terms}"
    gumbel = [-np.log(-special.log_ndtr(normal_errors(rng, data, dependence))) for _ in range(3)]
    return data.assign(y=np.argmax(np.outer([0, 0.5, 1], eta) + gumbel, axis=0)), f"y ~ {terms}"


def rating_verdict(rng, family, *design):
    data, formula = rated(rng, family, *design)
    return verdict(formula, data, rng, family=family, cluster="c")


def size():
    rates = [show_size(name, repeated(matched_verdict, *design)) for name, design in SETS.items()]
    rates += [
        show_size(f"survey {design}", repeated(survey_verdict, *design)) for design in SURVEYS
    ]
    cases = [
        *product(["ordinal", "multinomial"], RATINGS, DEPENDENCE),
        ("ordinal", (60, 10), "slopes"),
        ("multinomial", (60, 10), "serial"),
        ("ordinal", (30, 200), "exchangeable"),
        ("multinomial", (30, 200), "slopes"),
    ]
    for family, shape, dependence in cases:
        found = repeated(rating_verdict, family, *shape, dependence)
        rates.append(show_size(f"{family}, {shape[0]} of {shape[1]}, {dependence}", found))
    rates = pd.Series(rates).round(6)
    print(
        f"{rates.between(3.5, 6.5).sum()} of {len(rates)} within 3.5 to 6.5%, at most {rates.max()}"
    )


def power():
    pairs = repeated(matched_verdict, 150, [2], [1], 0.35, count=2 * DATA_SETS)
    ratings = repeated(
        rating_verdict, "ordinal", 60, 10, "exchangeable", 0.35, count=DATA_SETS // 2
    )
    print(
        f"0.35 x^2: 150 pairs {pairs.rejected.mean():.2f}, 60 of 10 ratings "
        f"{ratings.rejected.mean():.2f}"
    )


def printed(*arguments, **options):
    return str(goodness_of_fit(*arguments, **options))


def speed():
    rng = np.random.default_rng(0)
    for sizes in [2], [5]:
        data = matched(rng, 1000, sizes, [1])
        with warnings.catch_warnings(action="ignore"):
            theirs = seconds(
                lambda d=data: ConditionalLogit(d.case, d[["x", "z"]], groups=d.set).fit(disp=False)
            )
        show(
            f"report on 1,000 sets of {sizes[0]}",
            seconds(printed, MATCHED, data),
            "ConditionalLogit fit",
            theirs,
        )
    data, formula = survey(rng, 15, 334, 0.03, 0.01)
    show(
        "survey, 10,000 rows in 30 units",
        seconds(printed, formula, data, repeat=10, **DESIGN),
        "without the design",
        seconds(printed, formula, data, repeat=10),
    )
    for count, sizes, cases in (
        (10**4, [4], [1]),
        (10**5, [4], [1]),
        (20, [500], [100]),
        (200, [500], [100]),
    ):
        data = matched(rng, count, sizes, cases)
        took = seconds(printed, MATCHED, data, repeat=1)
        tracemalloc.start()
        printed(MATCHED, data)
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        print(f"{count} sets of {sizes[0]} with {cases[0]}: {took:.2f} s, {peak:.0f} MB allocated")


def main():
    for part in speed, power, size:
        part()
