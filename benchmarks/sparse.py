"""How often default 95% intervals cover where outcomes, clusters or groups are few."""

from itertools import product

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import special, stats

from benchmarks.intervals import MASSES, NODES, logistic_errors, show
from benchmarks.levels import DATA_SETS, repeated
from logitgof import GoodnessOfFit, drop1, fit

ARMS = (10, 10), (20, 20), (50, 50), (50, 10), (100, 25)
RISKS = 0.02, 0.05, 0.1, 0.3
TRUTHS = {
    "difference": lambda p, q: q - p,
    "ratio": lambda p, q: q / p,
    "odds_ratio": lambda p, q: q / (1 - q) / (p / (1 - p)),
}
# A table that is less likely than this under every design is left out, and counts as a miss.
NEGLIGIBLE = 1e-6


def limits_of_table(events, sizes):
    model = fit("y / n ~ arm", {"y": events, "n": sizes, "arm": ["a", "b"]})
    tables = (model.effects(scale=scale) for scale in TRUTHS)
    return [table[["low", "high"]].to_numpy()[0] for table in tables]


def exact_coverage():
    """List every table of each small trial. A limit that is NaN counts as a miss."""
    rows = []
    for sizes in ARMS:
        tables = np.array(list(product(*(range(size + 1) for size in sizes))))
        chances = {
            risks: stats.binom.pmf(tables, sizes, risks).prod(axis=1)
            for risks in product(RISKS, RISKS)
        }
        is_likely = np.max(list(chances.values()), axis=0) > NEGLIGIBLE
        jobs = (delayed(limits_of_table)(one, sizes) for one in tables[is_likely])
        low, high = np.transpose(Parallel(-1)(jobs))
        for risks, chance in chances.items():
            truths = np.array([[truth(*risks)] for truth in TRUTHS.values()])
            rows.append(((low <= truths + 1e-12) & (truths - 1e-12 <= high)) @ chance[is_likely])
    return pd.DataFrame(rows, columns=list(TRUTHS))


def covers(row, truth):
    """An interval that is NaN makes no claim, so it is counted apart."""
    return np.nan if np.isnan(row.low + row.high) else 1.0 * (row.low <= truth <= row.high)


def drawn_trial(rng, rows, treated, level, kind):
    """Return data, a formula, options, and the last outcome's true risk in each arm."""
    data = pd.DataFrame({"arm": 1 * (np.arange(rows) < treated), "x": rng.normal(size=rows)})
    data["sex"], data["id"] = rng.integers(2, size=rows), np.arange(rows) % (rows // 4)
    formula, options, noise = "y ~ arm + x + sex", {}, rng.logistic(size=rows)
    rest = (level + 0.6 * data.x + 0.4 * data.sex).to_numpy()

    def risk(arm):
        return special.expit(rest + 0.8 * arm)

    if kind in ("clusters", "survey"):
        noise, options = special.logit(logistic_errors(rng, data.id, 0.2)), {"cluster": "id"}
    latent = rest + 0.8 * data.arm + noise
    data["y"] = 1 * (latent > 0)
    if kind == "firth":
        options = {"penalty": "firth"}
    if kind == "ordinal":
        data["y"], options = np.digitize(latent, [-1.5, 0]), {"family": "ordinal"}
    if kind == "multinomial":
        data["y"] = np.where(latent > 0, 2, rng.integers(2, size=rows))
        options = {"family": "multinomial"}
    if kind == "probit":
        data["y"], options = 1 * (rest + 0.8 * data.arm > rng.normal(size=rows)), {"link": "probit"}
        return data, formula, options, lambda arm: special.ndtr(rest + 0.8 * arm)
    if kind == "mixed":
        data["y"] = 1 * (latent + rng.normal(size=rows // 4)[data.id] > 0)
        formula += " + (1 | id)"
        return (
            data,
            formula,
            options,
            lambda arm: special.expit((rest + 0.8 * arm)[:, None] + NODES) @ MASSES,
        )
    if kind == "imputed":
        # The true law of x given the rest, by rejection, so that the imputer is not on trial.
        is_lost, copies = rng.random(rows) < 0.2, []
        for _ in range(5):
            tries = rng.normal(size=(rows, 200))
            p = special.expit(
                (rest + 0.8 * data.arm - 0.6 * data.x).to_numpy()[:, None] + 0.6 * tries
            )
            keys = np.log(np.where(data.y.to_numpy()[:, None], p, 1 - p)) + rng.gumbel(size=p.shape)
            copies.append(
                data.assign(x=np.where(is_lost, tries[range(rows), keys.argmax(1)], data.x))
            )
        data = copies
    return data, formula, options, risk


def sparse_trial(rng, *design):
    data, formula, options, risk = drawn_trial(rng, *design)
    model, (low, high) = fit(formula, data, **options), (risk(0).mean(), risk(1).mean())
    if design[-1] in ("ordinal", "multinomial") and data.y.nunique() < 3:
        return None
    truths = {"difference": high - low, "ratio": high / low}
    truths |= {} if design[-1] == "probit" else {"odds_ratio": np.exp(0.8)}
    found = {
        scale: covers(model.effects("arm", scale=scale).iloc[-1], truth)
        for scale, truth in truths.items()
    }
    first = (data[0] if isinstance(data, list) else data)[:1]
    table = model.predict(first, interval=True, random_effects="average")
    found["mean"] = covers(model.means("arm", [1]).iloc[-1], high)
    return found | {
        "prediction": covers(table.iloc[-1], risk(1)[0]) if design[-1] != "imputed" else np.nan
    }


# Each has its rows, the treated among them, the intercept, and the kind of model.
DESIGNS = {
    "40 rows, a third events": (40, 20, -1.3, "plain"),
    "100 rows, 25 treated, rare events": (100, 25, -3.2, "plain"),
    "500 rows, 15 treated, rare events": (500, 15, -3.5, "plain"),
    "probit, 60 rows": (60, 30, -1.6, "probit"),
    "Firth, 30 rows": (30, 15, -1.5, "firth"),
    "Firth, 100 rows, 20 treated, rare events": (100, 20, -3.2, "firth"),
    "ordinal, 40 rows": (40, 20, -2.0, "ordinal"),
    "ordinal, 80 rows, 15 treated": (80, 15, -2.8, "ordinal"),
    "multinomial, 80 rows": (80, 30, -2.2, "multinomial"),
    "mixed, 30 groups of 4": (120, 60, -2.8, "mixed"),
    "30 clusters of 4": (120, 30, -2.8, "clusters"),
    "imputed, 80 rows, 20 treated": (80, 20, -2.5, "imputed"),
}


def few_units(rng, count, treated, kind):
    """Whole clusters are treated, and the treatment does nothing."""
    ids = np.repeat(np.arange(count), 30)
    data = pd.DataFrame({"id": ids, "arm": 1 * (ids < treated), "x": rng.normal(size=len(ids))})
    data["y"] = 1 * (0.5 * data.x + 0.7 * rng.normal(size=count)[ids] > rng.logistic(size=len(ids)))
    data["w"] = rng.lognormal(0, 0.4, len(ids))
    if kind == "mixed":
        model = fit("y ~ arm + x + (1 | id)", data)
    else:
        model = fit("y ~ arm + x", data, cluster="id", sampling_weights="w")
    test = drop1(model, scope="arm").pvalue.item()
    return {"coefficient": covers(model.coefficients().loc["arm"], 0), "drop1": 1.0 * (test > 0.05)}


FEW_UNITS = {
    "mixed, 3 of 6 groups treated": (6, 3, "mixed"),
    "mixed, 5 of 10": (10, 5, "mixed"),
    "mixed, 8 of 16": (16, 8, "mixed"),
    "weights, 3 of 7 clusters": (7, 3, "weights"),
    "weights, 2 of 40": (40, 2, "weights"),
    "weights, 5 of 40": (40, 5, "weights"),
}


def measured_trial(rng, rows, level, spread, slope):
    """The predictions have the calibration `slope`. Their truths come from a fine grid of rows."""
    grid = level + spread * special.ndtri((np.arange(2000) + 0.5) / 2000)
    p, risk = special.expit(grid), special.expit(level + slope * (grid - level))
    below = np.cumsum(1 - risk) - (1 - risk) / 2
    truths = {
        "auc": risk @ below / risk.sum() / (1 - risk).sum(),
        "brier_score": np.mean(risk * (1 - p) ** 2 + (1 - risk) * p**2),
        "log_loss": -np.mean(risk * np.log(p) + (1 - risk) * np.log1p(-p)),
        "observed_over_expected": risk.mean() / p.mean(),
        "slope": slope,
        "calibration_error": np.abs(risk - p).mean(),
    }
    some = rng.integers(len(grid), size=rows)
    table = GoodnessOfFit.from_predictions(rng.binomial(1, risk[some]), p[some]).performance()
    return {name: covers(table.loc[name], truth) for name, truth in truths.items()}


MEASURED = {
    "20 predictions, strong": (20, 0.0, 3.0, 1.0),
    "40 predictions": (40, -1.0, 1.2, 1.0),
    "100 predictions, 5 events": (100, -3.4, 1.0, 1.0),
    "200 predictions, too extreme": (200, -1.5, 1.5, 0.6),
    "2,000 predictions": (2000, -1.5, 1.2, 1.0),
}


def trials():
    for name, row in (100 * exact_coverage()).agg(["mean", "min"]).iterrows():
        shares = "  ".join(f"{scale} {share:.1f}" for scale, share in row.items())
        print(f"80 small trials, {name}: {shares}", flush=True)


def _shown(name, found):
    show(name, found.dropna(axis=1, how="all"))
    if lacking := found.dropna(axis=1, how="all").isna().any(axis=1).mean():
        print(f"{'':56}some interval is NaN in {100 * lacking:.1f}%")


def designs():
    for name, design in DESIGNS.items():
        _shown(name, repeated(sparse_trial, *design))


def units():
    for name, design in FEW_UNITS.items():
        _shown(name, repeated(few_units, *design))


def measures():
    for name, design in MEASURED.items():
        _shown(name, repeated(measured_trial, *design, count=DATA_SETS))


def main():
    for part in trials, designs, units, measures:
        part()
