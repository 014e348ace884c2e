"""Random terms for ratings and bioassays: beside clmm, the verdict's level and power, and scale."""

import subprocess
import tempfile
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

from benchmarks.levels import DATA_SETS, repeated, show_size
from benchmarks.mixed import judged
from benchmarks.public_models import load
from benchmarks.speed import seconds
from logitgof import fit
from logitgof.regression.reading import read_call

# Each data set's outcome, the terms, and the points of quadrature.
PUBLIC = [
    ("ordinal", "wine", "rating", "temp + contact + (1 | judge)", 1),
    ("ordinal", "soup", "SURENESS", "PROD + SOUPTYPE + (1 | RESP)", 1),
    ("ordinal", "soup", "SURENESS", "PROD + (PROD | RESP)", 1),
    ("multgee", "arthritis", "y", "factor(time) + trt + baseline + (1 | id)", 1),
    ("multgee", "housing", "y", "factor(time) * sec + (1 | id)", 25),
    ("geepack", "koch", "y", "trt + day + (1 | id)", 25),
    ("mlmRev", "Socatt", "numpos", "factor(year) + religion + (1 | district / respond)", 1),
    ("mlmRev", "ScotsSec", "attain", "verbal + sex + (1 | primary) + (1 | second)", 1),
]
INTERCEPT = "x + z + (1 | g)"
# The groups, their size, the thresholds and the sd; then the terms and any options.
DESIGNS = {
    "40 raters of 10": (40, 10, [-1.5, -0.5, 0.5, 1.5], 1.0, INTERCEPT, {}),
    "150 patients of 3": (150, 3, [-1, 1], 2.0, INTERCEPT, {}),
    "9 judges of 8": (9, 8, [-2, -0.5, 1, 2.5], 1.0, INTERCEPT, {}),
    "no variance": (30, 10, [-1, 0, 1], 0.0, INTERCEPT, {}),
    "rare high ratings": (50, 8, [1.5, 2.5, 3.5], 1.0, INTERCEPT, {}),
    "probit, seven ratings": (30, 10, np.linspace(-2, 2, 6), 0.7, INTERCEPT, {"link": "probit"}),
    "a random slope": (30, 12, [-1, 0, 1], 1.0, "x + z + (x | g)", {}),
    "crossed raters and items": (25, 12, [-1, 1], 1.0, f"{INTERCEPT} + (1 | item)", {}),
}


def in_clmm(data, formula, points):
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(path := Path(folder) / "data.csv", index=False)
        command = ["Rscript", Path(__file__).with_suffix(".R"), path, formula, str(points)]
        printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return [np.array(line.split(), dtype=float) for line in printed.splitlines()]


def beside_clmm():
    def estimates(formula, data, points):
        model = fit(formula, data, family="ordinal", quadrature=points)
        return model, model.coefficients(method="wald")

    rows = {}
    for package, item, outcome, terms, points in PUBLIC:
        data, formula = load(package, item), f"rating ~ {terms}"
        data = data.assign(rating=data[outcome]).dropna(subset="rating")
        (their_seconds, likelihood), *theirs = in_clmm(data, formula, points)
        model, table = estimates(formula, data, points)
        ours = table.estimate, table.std_error, model.variances.sd
        # A value near 0 is measured against 0.05.
        gaps = [
            np.max(np.abs(np.sort(a) - b) / np.maximum(np.abs(b), 0.05))
            for a, b in zip(ours, theirs, strict=True)
        ]
        parameters = model._pooled_fit.model.parameters
        rows[f"{item}: {terms[-24:]}"] = {
            "largest gap, %": 100 * max(gaps),
            "log-likelihood less clmm's": parameters - model.aic / 2 - likelihood,
            "clmm's seconds": their_seconds,
            "ratio": their_seconds / seconds(estimates, formula, data, points),
        }
    table = pd.DataFrame(rows).T
    print(f"{table.round(4).to_string()}\nmedian ratio: {table.ratio.median():.1f}", flush=True)


def ratings(rng, groups, size, thresholds, sd, terms, options, fault=None):
    rows = groups * size
    g, item = np.divmod(np.arange(rows), size)
    x, z = rng.normal(size=rows), 1.0 * (rng.random(rows) < 0.5)
    eta = 0.8 * x + 0.5 * z + sd * rng.normal(size=groups)[g]
    if "(x |" in terms or fault == "a random slope":
        eta += 0.5 * rng.normal(size=groups)[g] * x
    if "item" in terms:
        eta += 0.7 * rng.normal(size=size)[item]
    if fault == "a curve":
        eta += 0.25 * (x * x - 1)
    cuts = np.array(thresholds)[:, None]
    if fault == "slopes that are not parallel":
        cuts = cuts + 0.5 * np.linspace(-1, 1, len(cuts))[:, None] * (z - 0.5)
    errors = rng.normal(size=rows) if options.get("link") == "probit" else rng.logistic(size=rows)
    return pd.DataFrame({"y": np.sum(eta + errors > cuts, 0), "x": x, "z": z, "g": g, "item": item})


def assays(rng, batches=15, subjects=20):
    """Each batch has a control and five doses, and a background of 0.1."""
    dose = np.tile([0, 1, 2, 4, 8, 16], batches)
    batch = np.repeat(np.arange(batches), 6)
    eta = 1.8 * np.log(np.maximum(dose, 1) / 4) + 0.8 * rng.normal(size=batches)[batch]
    dead = rng.binomial(subjects, 0.1 + 0.9 * special.expit(eta) * (dose > 0))
    return pd.DataFrame({"dead": dead, "n": subjects, "dose": dose, "batch": batch})


def _ratings_trial(rng, design, fault=None):
    *_, terms, options = design
    data = ratings(rng, *design, fault)
    return judged(read_call("", f"y ~ {terms}", data, family="ordinal", **options).models[0])


def _assay_trial(rng):
    formula = "dead / n ~ log(dose) + (1 | batch)"
    return judged(read_call("", formula, assays(rng), background=True).models[0])


def size():
    for name, design in DESIGNS.items():
        show_size(name, repeated(_ratings_trial, design))
    show_size("15 batches of a bioassay with a background", repeated(_assay_trial))


def power():
    for fault in "a curve", "a random slope", "slopes that are not parallel":
        verdicts = repeated(_ratings_trial, DESIGNS["40 raters of 10"], fault, count=DATA_SETS // 5)
        show_size(fault, verdicts)
        print(verdicts.query("rejected == 1").kind.value_counts(normalize=True).head(2).to_dict())


def scaling():
    def fitted(formula, data, options):
        return fit(formula, data, **options).coefficients()

    for name in "ratings", "a background":
        costs = []
        for rows in 10**4, 10**5:
            rng = np.random.default_rng(0)
            if name == "ratings":
                data = ratings(rng, rows // 10, *DESIGNS["40 raters of 10"][1:])
                call = f"y ~ {INTERCEPT}", data, {"family": "ordinal"}
            else:
                call = (
                    "dead / n ~ log(dose) + (1 | batch)",
                    assays(rng, rows // 6),
                    {"background": True},
                )
            time = seconds(fitted, *call, repeat=1)
            tracemalloc.start()
            fitted(*call)
            costs.append((time, tracemalloc.get_traced_memory()[1]))
            tracemalloc.stop()
        times, memory = np.divide(costs[1], costs[0])
        print(
            f"{name}: 1e5 rows take {times:.1f} times the time of 1e4, and {memory:.1f} the memory"
        )


def main():
    for part in beside_clmm, scaling, size, power:
        part()
