"""Whether `validate` tells the truth about 20,000 new rows, and its speed beside R's."""

import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special, stats

from benchmarks.levels import DATA_SETS, repeated
from logitgof import GoodnessOfFit, coefficients, fit, refine, validate

NAMES = list("abcdef")
LINEAR = "y ~ " + " + ".join(NAMES)
TRUTHS = {
    "noise": lambda d: 0 * d.a - 0.5,
    "a true model": lambda d: 0.7 * d.a + 0.4 * d.b - 0.3 * d.c - 0.8,
    "weak faults": lambda d: 0.7 * d.a + 0.4 * d.b + 0.2 * d.c**2 + 0.25 * d.a * d.b - 1,
    "strong faults": lambda d: 0.7 * d.a + 0.4 * d.b + 0.6 * d.c**2 + 0.8 * d.a * d.b - 1.3,
}
# The truth, the rows, whether it is refined, and the design.
CASES = [
    ("noise", 200, False, None),
    ("a true model", 200, False, None),
    ("a true model", 2000, False, None),
    ("a true model", 600, False, "clusters"),
    ("a true model", 600, False, "mixed"),
    ("noise", 400, True, None),
    ("weak faults", 400, True, None),
    ("strong faults", 200, True, None),
    ("strong faults", 2000, True, None),
]


def drawn(rng, truth, rows, design):
    data = pd.DataFrame(rng.normal(size=(rows, 6)), columns=NAMES).assign(id=np.arange(rows) // 10)
    eta = TRUTHS[truth](data) + rng.normal(size=rows)[data.id] * bool(design)
    return data.assign(y=rng.binomial(1, special.expit(eta)))


def trial(rng, truth, rows, is_refined, design):
    data, new = drawn(rng, truth, rows, design), drawn(rng, truth, 20_000, design)
    formula = LINEAR + " + (1 | id)" * (design == "mixed")
    options = {"cluster": "id"} if design == "clusters" else {}
    model = (refine if is_refined else fit)(formula, data, **options)
    p = fit(model).predict(new, random_effects="average").clip(1e-12, 1 - 1e-12)
    true = {
        "auc": stats.mannwhitneyu(p[new.y == 1], p[new.y == 0]).statistic
        / (new.y.sum() * (1 - new.y).sum()),
        "log_loss": -np.log(np.where(new.y, p, 1 - p)).mean(),
    }
    table = (checked := validate(model)).to_frame()
    if is_refined:
        first = fit(formula, data, **options).predict(new)
        true["gain"] = -np.log(np.where(new.y, first, 1 - first)).mean() - true["log_loss"]
        table.loc["gain"] = checked.gain + np.array([0, -1e-9, 1e-9])
    errors = {name: table.estimate[name] - value for name, value in true.items()}
    return errors | {
        f"{name} covered": table.low[name] <= value <= table.high[name]
        for name, value in true.items()
    }


def truth():
    for case in CASES:
        found = repeated(trial, *case, count=DATA_SETS // (5 if case[2] else 2))
        errors = "  ".join(
            f"{name} {found[name].mean():+.4f} ± {found[name].sem():.4f}, covered "
            f"{found[name + ' covered'].mean():.2f}"
            for name in ("auc", "log_loss", "gain")
            if name in found
        )
        print(f"{case!s:48}{errors}  of {len(found)}", flush=True)


def seconds(call, repeats=3):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)


def in_r(data, setup, call):
    """Return the least of three timings; NaN without R or the package."""
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(path := Path(folder) / "data.csv", index=False)
        script = (
            f"d <- read.csv('{path}'); {setup}; cat(min(replicate(3, system.time({call})[[3]])))"
        )
        done = shutil.which("Rscript") and subprocess.run(
            ["Rscript", "-e", script], capture_output=True, text=True
        )
    return float(done.stdout.split()[-1]) if done and not done.returncode else np.nan


def speed():
    rng, names = np.random.default_rng(0), list("abcdefghi")
    formula = "y ~ " + " + ".join(names)
    large = pd.DataFrame(rng.normal(size=(10**6, 9)), columns=names)
    large["y"] = rng.binomial(1, p := special.expit(large.to_numpy() @ np.linspace(-0.5, 0.5, 9)))
    data = large[:2000]
    model = fit(formula, data)
    own = seconds(lambda: validate(model, method="bootstrap"))
    peer = in_r(
        data, f"m <- rms::lrm({formula}, d, x = TRUE, y = TRUE)", "rms::validate(m, B = 200)"
    )
    print(f"200 resamples: {own:.2f} s, {peer / own:.1f} times as fast as rms::validate")
    peer = in_r(data, f"m <- glm({formula}, binomial, d)", "marginaleffects::avg_comparisons(m)")
    for scale in "odds_ratio", "difference":
        own = seconds(lambda scale=scale: model.effects(scale=scale), 9)
        print(f"nine {scale}s: {own:.3f} s, {peer / own:.1f} times as fast as avg_comparisons")
    one_fit, whole = seconds(lambda: fit(formula, large), 1), fit(formula, large)
    for scale in "odds_ratio", "difference":
        print(
            f"on 10^6 rows, {scale}s: "
            f"{seconds(lambda scale=scale: whole.effects(scale=scale), 1) / one_fit:.1f} fits"
        )
    one_report = seconds(lambda: str(GoodnessOfFit.from_predictions(large.y, p)), 1)
    report = GoodnessOfFit.from_predictions(large.y, p)
    print(
        f"performance of 10^6 predictions: {seconds(report.performance, 1) / one_report:.1f} "
        "reports"
    )
    faulty = drawn(rng, "strong faults", 1000, None)
    better = refine(LINEAR, faulty)
    print(
        "ten folds of a refinement: "
        f"{seconds(lambda: validate(better), 1) / seconds(lambda: refine(LINEAR, faulty)):.1f} "
        "searches"
    )

    for levels in 10, 30:
        wide = data.assign(g=np.arange(2000) % levels)
        peer = in_r(wide, "library(logistf)", "logistf(y ~ a + factor(g), d)")
        own = seconds(lambda wide=wide: coefficients("y ~ a + factor(g)", wide, method="firth"))
        print(f"Firth's table with {levels} levels: {peer / own:.1f} times as fast as logistf")


def main():
    truth()
    speed()
