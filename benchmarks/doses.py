"""Benchmark doses against the EPA's BMDS."""

import importlib.util
import time
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from contextlib import suppress

import numpy as np
import pandas as pd
from scipy import optimize, special

from benchmarks.levels import DATA_SETS, repeated
from logitgof import InfeasibleTestError, benchmark_dose, fit

HAS_BMDS = importlib.util.find_spec("pybmds") is not None
# Each true curve runs from a background of about 5% to about 65% at a dose of 1.
TRUTHS = {
    "quantal-linear": lambda d: 1 - 0.95 * np.exp(-d),
    "weibull 1.5": lambda d: 1 - 0.95 * np.exp(-(d**1.5)),
    "weibull 3": lambda d: 1 - 0.95 * np.exp(-(d**3)),
    "log-logistic": lambda d: 0.05 + 0.95 * 1.7 * d**2 / (1 + 1.7 * d**2),
    "logistic": lambda d: special.expit(-3 + 3.6 * d),
    "multistage-2": lambda d: 1 - 0.95 * np.exp(-0.3 * d - 0.7 * d**2),
}
# Each has its doses, and the animals in a group.
ASSAYS = {
    "4 doses of 50": (np.array([0, 0.25, 0.5, 1]), 50),
    "5 doses of 50": (np.array([0, 0.03, 0.1, 0.3, 1]), 50),
    "5 doses of 10": (np.array([0, 0.125, 0.25, 0.5, 1]), 10),
}


def drawn_assay(rng, risk, doses, size):
    return pd.DataFrame({"dose": doses, "n": size, "y": rng.binomial(size, risk(doses))})


def true_dose(risk):
    return optimize.brentq(lambda d: (risk(d) - risk(0.0)) / (1 - risk(0.0)) - 0.1, 0, 1)


def lower_limit_trial(rng, truth, assay):
    risk = TRUTHS[truth]
    dose = benchmark_dose("y / n ~ dose", drawn_assay(rng, risk, *ASSAYS[assay]))
    return {"low": dose.low / true_dose(risk), "high": dose.high / true_dose(risk)}


def coverage():
    shares = []
    for assay in ASSAYS:
        for truth in TRUTHS:
            ratios = repeated(lower_limit_trial, truth, assay)
            shares.append([100 * (ratios.low <= 1).mean(), 100 * (ratios.high >= 1).mean()])
            low, high = shares[-1]
            print(f"{assay}, {truth}: BMDL covers {low:.1f}, BMDU {high:.1f}", flush=True)
    print(pd.DataFrame(shares, columns=["BMDL", "BMDU"]).agg(["mean", "min", "max"]).round(1))


def bmds_session(data):
    import pybmds

    columns = {"doses": data.dose, "ns": data.n, "incidences": data.y}
    lists = {name: values.tolist() for name, values in columns.items()}
    return pybmds.Session(dataset=pybmds.DichotomousDataset(**lists))


# Each has its curve, its name in BMDS, its true risks, its doses and the animals in a group.
SPARSE = {
    "rare tumours": ("logistic", "Logistic", lambda d: special.expit(-5 + 4 * d), 5, 50),
    "steep, 10 a group": ("logistic", "Logistic", lambda d: special.expit(-4.5 + 9 * d), 6, 10),
    "no background": ("quantal-linear", "QuantalLinear", lambda d: 1 - np.exp(-0.2 * d), 4, 50),
    "5 a group": ("weibull", "Weibull", TRUTHS["weibull 1.5"], 6, 5),
    "a threshold": ("weibull", "Weibull", lambda d: 1 - 0.99 * np.exp(-(d**3)), 6, 50),
    "probit, 8 a group": ("probit", "Probit", lambda d: special.ndtr(-2.5 + 4 * d), 8, 8),
}


def fit_trial(rng, design):
    curve, peer, risk, groups, size = SPARSE[design]
    data = drawn_assay(rng, risk, np.linspace(0, 1, groups), size)
    pvalue = benchmark_dose("y / n ~ dose", data, curves=curve).to_frame().pvalue.item()
    rejected = {"bootstrap": pvalue <= 0.05, "at 10%": pvalue <= 0.1}
    if HAS_BMDS:
        from pybmds.models import dichotomous

        chi_square = getattr(dichotomous, peer)(bmds_session(data).dataset).execute().gof.p_value
        rejected |= {"BMDS": 0 <= chi_square <= 0.05, "BMDS at 10%": 0 <= chi_square <= 0.1}
    return rejected


def tests_of_fit():
    for design in SPARSE:
        rates = (100 * repeated(fit_trial, design, count=2 * DATA_SETS).mean()).round(1).to_dict()
        print(f"true curves rejected, {design}: {rates}", flush=True)


def seconds_for(data):
    """Time our summary, BMDS's recommended curve and its Bayesian average, in that order."""
    classical, bayesian = bmds_session(data), bmds_session(data)
    classical.add_default_models()
    bayesian.add_default_bayesian_models()

    def ours():
        benchmark_dose("y / n ~ dose", data).summary()

    ours()  # BMDS has had its imports too.
    times = [time.process_time()]
    for job in ours, classical.execute_and_recommend, bayesian.execute:
        job()
        times.append(time.process_time())
    return np.diff(times)


def speed():
    rng, seconds = np.random.default_rng(0), []
    for risk in TRUTHS.values():
        for doses, size in ASSAYS.values():
            # BMDS aborts its process on some assays, which are left out.
            with ProcessPoolExecutor(1) as process, suppress(BrokenExecutor):
                data = drawn_assay(rng, risk, doses, size)
                seconds.append(process.submit(seconds_for, data).result())
    ours, recommended, averaged = np.mean(seconds, axis=0)
    print(f"On {len(seconds)} assays a summary takes {1000 * ours:.0f} ms.")
    print(f"BMDS takes {recommended / ours:.1f} times as long for its recommended curve,")
    print(f"and {(recommended + averaged) / ours:.1f} times with its average too.")


def own_assays():
    """Return thirty assays, from all but flat to all but a step."""
    rng, assays = np.random.default_rng(1), []
    for top in 0.15, 0.3, 0.6, 0.9, 0.99:
        for slope in 1, 2.5, 6:
            for doses, size in (
                (np.array([0, 10, 30, 100]), 50),
                (np.array([0, 6, 12, 25, 50, 100]), 20),
            ):
                odds = top / (1 - top) * (doses / 100) ** slope
                assays.append(
                    drawn_assay(rng, lambda _, odds=odds: (0.06 + odds) / (1 + odds), doses, size)
                )
    return assays


def least_deviance_on_a_grid(data, dose):
    """Return the log-logistic curve's least deviance, if a `dose` has an extra risk of 10%."""
    slopes, backgrounds = np.geomspace(0.01, 500, 1500), np.linspace(1e-6, 0.6, 1200)
    with np.errstate(divide="ignore"):
        eta = special.logit(0.1) + slopes[:, None] * np.log(data.dose.to_numpy() / dose)
    c = backgrounds[:, None, None]
    p = np.clip(c + (1 - c) * special.expit(eta), 1e-15, 1 - 1e-15)
    y, n = data.y.to_numpy(), data.n.to_numpy()
    parts = special.rel_entr(y, n * p) + special.rel_entr(n - y, n * (1 - p))
    return 2 * parts.sum(axis=2).min()


def bmds_lower_limits(data):
    from pybmds import PriorClass
    from pybmds.models import dichotomous

    curves = dichotomous.LogLogistic, dichotomous.Logistic
    dataset = bmds_session(data).dataset
    unrestricted = {"priors": PriorClass.frequentist_unrestricted}
    return [curve(dataset, unrestricted).execute().bmdl for curve in curves]


def one_curve():
    """Compare lower limits. Where they differ, the right one costs a deviance of 2.71."""
    gaps = []
    for data in own_assays():
        models = fit("y / n ~ log(dose)", data, background=True), fit("y / n ~ dose", data)
        for model, peer in zip(models, bmds_lower_limits(data), strict=True):
            try:
                low = model.effective_dose(0.1, 0.9, risk="extra").low.item()
            except InfeasibleTestError:
                low = np.nan
            gaps.append(abs(low / peer - 1) if peer > 0 else np.inf)
            if not gaps[-1] <= 0.02:
                print(f"{data.y.tolist()}, {model.formula}: {low:.4g}, and BMDS has {peer:.4g}")
                if model is models[0] and min(low, peer) > 0:
                    least = min(
                        least_deviance_on_a_grid(data, dose) for dose in np.geomspace(1, 1e4, 41)
                    )
                    costs = [least_deviance_on_a_grid(data, dose) - least for dose in (low, peer)]
                    print(f"    on a grid they cost {costs[0]:.2f} and {costs[1]:.2f}")
    agreeing = np.sum(np.reshape(gaps, (-1, 2)) <= 0.02, axis=0)
    print(f"Within 2% of BMDS, of 30: {agreeing[0]} log-logistic, and {agreeing[1]} logistic.")


def main():
    coverage()
    tests_of_fit()
    if HAS_BMDS:
        one_curve()
        speed()
