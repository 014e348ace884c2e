"""Where the advice leads on public data, beside mgcv; its cost; what it does to true models."""

import re
import shutil
import subprocess
import tempfile
import time
from io import StringIO
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.special import expit

from benchmarks.advice_models import MODELS
from benchmarks.problems import glm
from benchmarks.public_models import load
from benchmarks.speed import seconds
from logitgof import PearsonTest, goodness_of_fit, refine

DATA_SETS, SPLITS = 500, 4
# Each gives covariates for so many rows. The true model is linear in them.
TRUE_MODELS = {
    "normal": (300, lambda rng, n: rng.normal(size=(3, n))),
    "lognormal": (500, lambda rng, n: rng.lognormal(size=(3, n))),
    "zero-heavy": (1000, lambda rng, n: rng.lognormal(size=(3, n)) * (rng.random((3, n)) < 0.3)),
    "counts": (400, lambda rng, n: rng.negative_binomial(1, 0.4, (3, n))),
    "heavy tails": (3000, lambda rng, n: rng.standard_t(2, (4, n))),
}


def complete(package, item, formula, seed=0):
    """Return the complete rows with a 0/1 `event`, and the formula in it."""
    data, right = load(package, item), formula.split("~")[1]
    data = data[[name for name in dict.fromkeys(re.findall(r"[\w.]+", formula)) if name in data]]
    data = data.dropna().reset_index(drop=True)
    event = PearsonTest.from_formula(formula, data, aggregate=False).successes.astype(int)
    data = data[re.findall(r"[\w.]+", right)].rename(columns=lambda name: name.replace(".", "_"))
    held_out = np.random.default_rng(seed).permutation(len(data)) % 2
    # A level that the training half lacks could not be predicted by any model.
    for name in data.select_dtypes(exclude="number"):
        held_out[~data[name].isin(data[name][held_out == 0])] = 0
    return f"event ~{right.replace('.', '_')}", data.assign(event=event, held_out=held_out)


def log_loss(fit, rows):
    p = np.clip(fit.predict(rows), 1e-12, 1 - 1e-12)
    return -np.mean(np.log(np.where(rows.event, p, 1 - p)))


def held_out(formula, data):
    train, held = data[data.held_out == 0], data[data.held_out == 1]
    before = log_loss(goodness_of_fit(formula, train), held)
    return {"start loss": before, "ours": log_loss(refine(formula, train).model, held) / before}


def ours(formula, data):
    fit, unit = glm(formula, data), seconds(glm, formula, data)
    report = seconds(lambda: goodness_of_fit(fit).diagnosis, repeat=2)
    printed = seconds(lambda: str(goodness_of_fit(fit)))
    start = time.perf_counter()
    better = refine(formula, data)
    elapsed, steps = time.perf_counter() - start, better.steps
    return {
        "rows": len(data),
        "report s": report,
        "report fits": report / unit,
        "printed s": printed,
        "printed fits": printed / unit,
        "refine s": elapsed,
        "steps": len(steps) - 1,
        "passes": better.report.pvalue > 0.05,
        "no advice": better.report.pvalue <= 0.05 and "Try" not in better.report.diagnosis,
        "repeats": steps.term.duplicated().any(),
        "new link": better.report.link != "logit",
        "AIC": better.report.aic,
    }


def in_mgcv(cases):
    names = ["item", "mgcv s", "mgcv AIC", "mgcv loss"]
    if not shutil.which("Rscript"):
        print("R is not installed, so mgcv was not run.")
        return pd.DataFrame(np.nan, list(cases), names[1:])
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "names.txt").write_text("\n".join(cases) + "\n")
        for item, (_, data) in cases.items():
            data.to_csv(Path(folder, f"{item}.csv"), index=False)
        command = ["Rscript", Path(__file__).with_name("mgcv.R"), folder]
        done = subprocess.run(command, capture_output=True, text=True, check=True)
    return pd.read_csv(StringIO(done.stdout), sep=r"\s+", names=names, index_col=0)


def public():
    cases = {item: complete(package, item, formula) for package, item, formula in MODELS}
    table = pd.DataFrame([ours(*case) for case in cases.values()], list(cases)).join(in_mgcv(cases))
    table["over mgcv"] = table.AIC - table.pop("mgcv AIC")
    print(
        table.round(3).to_string(),
        table[["passes", "no advice", "repeats", "new link"]].sum().to_string(),
        f"AIC at most 10 above mgcv's on {(table['over mgcv'] <= 10).sum()}, "
        f"and below it on {(table['over mgcv'] < 0).sum()}, of {len(table)}",
        *(
            f"{name}: median {table[f'{name} s'].median():.2f} s; in statsmodels fits, median "
            f"{table[f'{name} fits'].median():.1f} and worst {table[f'{name} fits'].max():.1f}"
            for name in ("report", "printed")
        ),
        f"refine in all: {table['refine s'].sum():.0f} s; mgcv: {table['mgcv s'].sum():.0f} s",
        sep="\n",
    )


def on_other_rows():
    """One split of a small data set is mostly luck, so there are four."""
    tables = []
    for seed in range(SPLITS):
        cases = {item: complete(package, item, formula, seed) for package, item, formula in MODELS}
        table = pd.DataFrame([held_out(*case) for case in cases.values()], list(cases))
        tables.append(table.assign(mgcv=in_mgcv(cases)["mgcv loss"] / table["start loss"]))
    each = pd.concat(tables)[["ours", "mgcv"]]
    means = each.groupby(level=0).mean()
    print(
        f"held-out loss over the given model's, first split: {each[: len(MODELS)].median()}",
        f"each model's mean of {SPLITS} splits: {means.agg(['median', 'mean']).round(4)}",
        f"below mgcv's on {(means.ours < means.mgcv).sum()}; worst split: {each.max()}",
        sep="\n",
    )


def is_changed(name, seed):
    (rows, draw), rng = TRUE_MODELS[name], np.random.default_rng(seed)
    data = pd.DataFrame(draw(rng, rows).T).add_prefix("x")
    event = rng.random(rows) < expit(-0.7 + 0.4 * data.x0 + 0.2 * data.x1 - 0.3 * data.x2)
    return len(refine("event ~ .", data.assign(event=event)).steps) > 1


def true_models():
    for name in TRUE_MODELS:
        share = np.mean(Parallel(-1)(delayed(is_changed)(name, seed) for seed in range(DATA_SETS)))
        print(f"true models with {name} covariates: {share:.1%} changed", flush=True)


def main():
    public()
    on_other_rows()
    true_models()
