"""The level of the p-value for interaction, in trials whose subgroups share one effect."""

import numpy as np
import pandas as pd
from scipy import special

from benchmarks.levels import DATA_SETS, repeated
from logitgof import fit

# The treated patients' risks, from the controls'.
EFFECTS = {
    "odds_ratio": lambda risk: special.expit(special.logit(risk) + 0.5),
    "ratio": lambda risk: 1.4 * risk,
    "difference": lambda risk: risk + 0.08,
}
# The patients, and each subgroup's share of them and risk without treatment.
TRIALS = {
    "600, in halves": (600, [0.5, 0.5], [0.2, 0.4]),
    "100, in halves": (100, [0.5, 0.5], [0.2, 0.4]),
    "300, few events": (300, [0.7, 0.3], [0.04, 0.1]),
    "200, in four": (200, [0.4, 0.3, 0.2, 0.1], [0.1, 0.2, 0.3, 0.2]),
}


def _trial(rng, scale, patients, shares, risks):
    arm, group = np.arange(patients) % 2, rng.choice(len(shares), patients, p=shares)
    risk = np.array(risks)[group]
    events = rng.random(patients) < np.where(arm, EFFECTS[scale](risk), risk)
    model = fit("y ~ arm", pd.DataFrame({"y": 1 * events, "arm": arm, "group": group}))
    pvalue = model.subgroups("arm", "group", scale=scale).to_frame().interaction_pvalue.iloc[-1]
    return {"rejected": pvalue <= 0.05, "without a p-value": np.isnan(pvalue)}


def main():
    shares = {
        (name, scale): repeated(_trial, scale, *design, count=DATA_SETS // 2).mean()
        for name, design in TRIALS.items()
        for scale in EFFECTS
    }
    print((100 * pd.DataFrame(shares).T).round(1).to_string())
