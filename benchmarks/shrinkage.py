"""Ridge on held-out rows, beside glmnet and mgcv; and how the intervals of accuracy cover."""

import subprocess
import tempfile
from io import StringIO
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

from benchmarks.advice import SPLITS, complete, in_mgcv, log_loss
from benchmarks.advice_models import MODELS
from benchmarks.levels import DATA_SETS, repeated
from benchmarks.speed import seconds
from logitgof import GoodnessOfFit, fit, refine

ROWS = 150
# The events and non-events; the sensitivity and specificity; the clusters; and the weights' spread.
STUDIES = {
    "10 and 20": (10, 20, 0.8, 0.7, 0, 0),
    "20 and 80": (20, 80, 0.9, 0.9, 0, 0),
    "50 and 50": (50, 50, 0.7, 0.95, 0, 0),
    "80 and 160, in 20 clusters": (80, 160, 0.8, 0.8, 20, 0),
    "40 and 80, weighted": (40, 80, 0.8, 0.8, 0, 0.5),
}


def small_training_set(package, item, formula, seed):
    """The held-out rows are the others, but for those of a level that the training set lacks."""
    formula, data = complete(package, item, formula)
    data["held_out"] = 1 * (np.random.default_rng(seed).permutation(len(data)) >= ROWS)
    for name in data.select_dtypes(exclude="number"):
        data = data[data[name].isin(data[name][data.held_out == 0])]
    return formula, data


def in_glmnet(cases):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "names.txt").write_text("\n".join(cases) + "\n")
        for item, (_, data) in cases.items():
            data.to_csv(Path(folder, f"{item}.csv"), index=False)
        command = ["Rscript", Path(__file__).with_name("glmnet.R"), folder]
        printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return pd.read_csv(StringIO(printed), sep=r"\s+", names=["their s", "glmnet"], index_col=0)


def on_few_rows():
    def losses(formula, data):
        train, held = data[data.held_out == 0], data[data.held_out == 1]

        def loss(penalty):
            # Where a fit is undetermined, it gets the overall rate.
            p = fit(formula, train, penalty=penalty).predict(held).fillna(train.event.mean())
            return -np.log(np.where(held.event, p, 1 - p).clip(1e-12)).mean()

        return {
            "plain": loss(None),
            "ridge": loss("ridge"),
            "our s": seconds(fit, formula, train, penalty="ridge"),
        }

    tables = []
    for seed in range(SPLITS):
        cases = {model[1]: small_training_set(*model, seed) for model in MODELS}
        cases = {
            item: case
            for item, case in cases.items()
            if case[1].query("held_out == 0").event.sum() > 2 and case[1].held_out.any()
        }
        ours = pd.DataFrame([losses(*case) for case in cases.values()], list(cases))
        tables.append(ours.join(in_glmnet(cases)))
    table = pd.concat(tables)
    ratios = pd.DataFrame(
        {
            "over the plain fit": table.ridge / table.plain,
            "over glmnet": table.ridge / table.glmnet,
            "times as fast": table["their s"] / table["our s"],
        }
    )
    print(ratios.groupby(level=0).mean().describe().round(4).to_string(), flush=True)


def after_refining():
    def ratios(formula, data):
        train, held = data[data.held_out == 0], data[data.held_out == 1]
        before, better = log_loss(fit(formula, train), held), refine(formula, train)
        shrunk = fit(better.model, penalty="ridge")
        return before, log_loss(better.model, held) / before, log_loss(shrunk, held) / before

    tables = []
    for seed in range(SPLITS):
        cases = {model[1]: complete(*model, seed) for model in MODELS}
        rows = [ratios(*case) for case in cases.values()]
        table = pd.DataFrame(rows, list(cases), ["before", "refined", "with ridge"])
        tables.append(table.assign(mgcv=in_mgcv(cases)["mgcv loss"] / table.pop("before")))
    means = pd.concat(tables).groupby(level=0).mean().drop(columns="before", errors="ignore")
    print(means.agg(["median", "mean"]).round(4))
    print(f"below mgcv's on {(means['with ridge'] < means.mgcv).sum()} of {len(means)}", flush=True)


def _accuracy_trial(rng, events, others, sensitivity, specificity, clusters, spread):
    rows, prevalence = events + others, events / (events + others)
    y = rng.random(rows) < prevalence
    errors, design = rng.normal(size=rows), {}
    if clusters:  # A reader's habit makes all their results more or less often positive.
        design["cluster"] = np.arange(rows) % clusters
        errors = np.sqrt(0.7) * errors + np.sqrt(0.3) * rng.normal(size=clusters)[design["cluster"]]
    if spread:
        design["sampling_weights"] = rng.lognormal(0, spread, rows)
    is_positive = special.ndtr(errors) < np.where(y, sensitivity, 1 - specificity)
    table = GoodnessOfFit.from_predictions(y, is_positive, **design).accuracy()
    hits, clears = prevalence * sensitivity, (1 - prevalence) * specificity
    truth = [
        sensitivity,
        specificity,
        hits / (hits + 1 - prevalence - clears),
        clears / (clears + prevalence - hits),
        sensitivity / (1 - specificity),
        (1 - sensitivity) / specificity,
    ]
    return dict((table.low <= truth) & (truth <= table.high))


def accuracy():
    covered = {
        name: repeated(_accuracy_trial, *study, count=2 * DATA_SETS).mean()
        for name, study in STUDIES.items()
    }
    print((100 * pd.DataFrame(covered).T).round(1).to_string(), flush=True)


def main():
    for part in on_few_rows, accuracy, after_refining:
        part()
