"""The power of the verdict, and how often it names the right fault."""

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import logitgof
from benchmarks.misfits import HELD_OUT, draw

DATA_SETS = 1000


def verdict(scenario, seed):
    truth, n, laws, fault = scenario
    rng = np.random.default_rng(seed)
    x, p = draw(truth, n, laws, rng)
    data = x.assign(y=rng.random(n) < p)
    test = logitgof.SpecificationTest.from_formula("y ~ " + " + ".join(x), data)
    if test.pvalue > 0.05:
        return 0.0, np.nan
    first = test.findings.iloc[0]
    kind, *names = fault.split()
    named = set(pd.Series(first.term).str.findall(r"x\d+")[0])
    return 1.0, float(first.kind == kind and named == set(names))


def main():
    rows = {}
    for place, scenario in enumerate(HELD_OUT):
        jobs = (delayed(verdict)(scenario, [place, seed]) for seed in range(DATA_SETS))
        rows[scenario[0]] = np.nanmean(Parallel(-1)(jobs), axis=0)
    table = pd.DataFrame(rows, ["power at 5%", "fault named first"]).T
    table.loc["mean"] = table.mean()
    print(table.round(3).to_string())
