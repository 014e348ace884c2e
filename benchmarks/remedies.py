"""nominal(), a background, Firth's limits and effective doses: size, advice and coverage."""

import numpy as np
import pandas as pd
from scipy import special

from benchmarks.levels import DATA_SETS, repeated, show_size, verdict
from logitgof import SpecificationTest, coefficients, fit, goodness_of_fit

CURVES = {
    "logit": special.expit,
    "probit": special.ndtr,
    "cloglog": lambda x: -np.expm1(-np.exp(x)),
}
# Rows, thresholds, the nominal term with its slope at each, and the link.
NOMINAL = {
    "100 rows, 3 categories, a binary term": (100, [-0.7, 0.7], "b", [0.3, 1], "logit"),
    "300 rows, 4 categories, a number": (300, [-1.5, 0, 1.5], "x", [0.3, 0.5, 0.7], "logit"),
    "72 rows, 5 categories, a binary term": (
        72,
        [-2, -0.6, 0.8, 2.2],
        "b",
        [1.2, 1, 0.8, 0.4],
        "logit",
    ),
    "200 rows, 3 categories, a skewed number": (200, [-0.5, 1], "s", [0.8, 0.5], "logit"),
    "200 rows, 4 categories, probit": (200, [-0.8, 0, 0.8], "b", [0.7, 0.4, 0.1], "probit"),
    "1,500 rows, 3 categories, cloglog": (1500, [-0.8, 0.5], "b", [0.5, 0.2], "cloglog"),
}
# Doses, animals at each, the background, whether there is a control, the link, and the option.
ASSAYS = {
    "6 doses of 50 and a control, 20%": (6, 50, 0.2, True, "logit", True),
    "8 doses of 20 and a control, 10%, probit": (8, 20, 0.1, True, "probit", True),
    "6 doses of 50, no control, 30%": (6, 50, 0.3, False, "logit", True),
    "6 doses of 50 and a control, 0%": (6, 50, 0.0, True, "logit", True),
    "7 doses of 30, no control, 0%, probit": (7, 30, 0.0, False, "probit", True),
    "6 doses of 40 and a control, 15% known, cloglog": (6, 40, 0.15, True, "cloglog", 0.15),
    "24 doses of 10 and a control, 5%": (24, 10, 0.05, True, "logit", True),
}
ED50 = 10.0


def ratings(rng, rows, thresholds, term, slopes, link):
    data = pd.DataFrame(
        {
            "x": rng.normal(size=rows),
            "z": rng.normal(size=rows),
            "b": rng.integers(2, size=rows),
            "s": rng.gamma(2, 0.5, rows),
        }
    )
    eta = np.array(thresholds)[:, None] - np.outer(slopes, data[term]) - 0.5 * data.z.to_numpy()
    data["y"] = np.sum(rng.random(rows) > CURVES[link](eta), axis=0)
    return verdict(f"y ~ z + nominal({term})", data, rng, family="ordinal", link=link)


def assay(rng, doses, animals, rate, has_control, link):
    """The doses run evenly in their logarithm, from about 7% to 93% of extra risk."""
    reach = 2.6 if link == "logit" else 1.5
    steps = np.linspace(-1, 1, doses)
    p = rate + (1 - rate) * CURVES[link](reach * steps + (link == "cloglog") * np.log(np.log(2)))
    data = pd.DataFrame({"dose": np.append(0, ED50 * 4.0**steps), "n": animals})
    return data.assign(r=rng.binomial(animals, np.append(rate, p)))[int(not has_control) :]


def assay_verdict(rng, *design):
    *design, background = design
    data = assay(rng, *design)
    return verdict("r / n ~ log(dose)", data, rng, link=design[-1], background=background)


def first_advice(rng, formula):
    link = rng.choice(["logit", "probit"])
    data = assay(rng, rng.integers(6, 9), 50, rng.uniform(0.1, 0.3), True, link)
    report = goodness_of_fit(
        formula, data, link=link, subset="dose > 0" if "log(dose)" in formula else None
    )
    is_named = report.diagnosis.startswith("The model misses a background")
    return {"rejected": report.pvalue <= 0.05, "named": is_named}


def covers_dose(rng, *design):
    *design, background = design
    options = {"link": design[-1], "background": background, "method": "bonferroni"}
    # This skips the verdict's bootstrap, which the limits do not need.
    test = SpecificationTest.from_formula("r / n ~ log(dose)", assay(rng, *design), **options)
    (row,) = fit(test).effective_dose().itertuples()
    return {"covered": row.low <= ED50 <= row.high}


def covers_slope(rng, rows, intercept, slope, share):
    data = pd.DataFrame({"b": 1 * (np.arange(rows) < share * rows), "x": rng.normal(size=rows)})
    data["y"] = rng.binomial(1, special.expit(intercept + slope * data.b + data.x))
    table = coefficients("y ~ b + x", data, method="firth")
    return dict(table.low.le([intercept, slope, 1]) & table.high.ge([intercept, slope, 1]))


def size():
    for name, design in NOMINAL.items():
        show_size(f"nominal: {name}", repeated(ratings, *design))
    for name, design in ASSAYS.items():
        show_size(name, repeated(assay_verdict, *design))


def advice():
    for term in "dose", "log1p(dose)", "log(dose + 0.1)", "log(dose)":
        found = repeated(first_advice, f"r / n ~ {term}", count=DATA_SETS // 2)
        named = found.named[found.rejected].mean()
        print(
            f"{term:18}rejected {found.rejected.mean():.2f}, background first in {named:.2f}",
            flush=True,
        )


def coverage():
    for design in (30, 0, 1, 0.5), (50, -2, 2, 0.2), (100, -3, 1.5, 0.1), (20, 0, 2.5, 0.5):
        found = 100 * repeated(covers_slope, *design, count=DATA_SETS // 2).mean()
        print(
            "Firth: rows, intercept, slope, exposed", design, found.round(1).to_dict(), flush=True
        )
    for name, design in ASSAYS.items():
        found = repeated(covers_dose, *design, count=DATA_SETS // 2)
        print(f"ED50: {name:52}{100 * found.covered.mean():5.1f}% of {len(found)}", flush=True)


def main():
    for part in size, advice, coverage:
        part()
