"""The verdict's level and the doses' limits, with a floor or a ceiling, and in litters."""

import numpy as np
import pandas as pd

from benchmarks.levels import DATA_SETS, repeated, show_size, verdict
from logitgof import fit

DOSES = np.array([0, 1, 2, 4, 8, 16, 32, 64])
# The true curve is logistic in log dose, with this ED50 and slope.
ED50, SLOPE = 8.0, 2.0


def risks(doses, background, lapse):
    odds = (doses / ED50) ** SLOPE
    return background + (1 - background - lapse) * odds / (1 + odds)


# Each has the options of its model, the true backgrounds of its strains, the true lapse, and the
# subjects at a dose.
DESIGNS = {
    "a plain curve": ({"subset": "dose > 0"}, [0], 0, 40),
    "a background": ({"background": True}, [0.1], 0, 40),
    "a background of 0": ({"background": True}, [0], 0, 40),
    "guessing, and a lapse": ({"background": 0.5, "lapse": True}, [0.5], 0.04, 60),
    "guessing, and a lapse of 0": ({"background": 0.5, "lapse": True}, [0.5], 0, 60),
    "both rates": ({"background": True, "lapse": True}, [0.1], 0.1, 50),
    "both rates 0": ({"background": True, "lapse": True}, [0], 0, 50),
    "two strains, one background": ({"background": True}, [0.1, 0.1], 0, 30),
    "two strains, a background each": ({"background": "strain"}, [0, 0.2], 0, 30),
}


def verdict_trial(rng, design):
    options, backgrounds, lapse, size = DESIGNS[design]
    strains = [
        pd.DataFrame({"dose": DOSES, "strain": name, "p": risks(DOSES, background, lapse)})
        for name, background in zip("ab", backgrounds, strict=False)
    ]
    data = pd.concat(strains, ignore_index=True)
    data = data.assign(n=size, y=rng.binomial(size, data.p))
    formula = "y / n ~ log(dose)" + " + strain" * (len(strains) > 1)
    return verdict(formula, data, rng, **options)


def levels():
    for design in DESIGNS:
        show_size(design, repeated(verdict_trial, design))


# Each has the options of its model, the true background and lapse, the litters at a dose, and the
# correlation within a litter.
LITTERS = {
    "a background, 20 litters a dose": ({"background": True}, 0.1, 0, 20, 0.2),
    "a background, 6 litters a dose": ({"background": True}, 0.1, 0, 6, 0.1),
    "a rare background": ({"background": True}, 0.02, 0, 12, 0.1),
    "guessing, and a lapse": ({"background": 0.5, "lapse": True}, 0.5, 0.05, 25, 0.05),
    "both rates": ({"background": True, "lapse": True}, 0.1, 0.1, 15, 0.15),
}


def litter_trial(rng, design):
    options, background, lapse, litters, correlation = LITTERS[design]
    doses = np.repeat(DOSES, litters)
    p, sizes = risks(doses, background, lapse), rng.integers(6, 15, len(doses))
    total = 1 / correlation - 1
    y = rng.binomial(sizes, rng.beta(total * p, total * (1 - p)))
    data = pd.DataFrame({"dose": doses, "n": sizes, "y": y, "litter": range(len(y))})
    model = fit("y / n ~ log(dose)", data, cluster="litter", **options)
    table = pd.concat([model.effective_dose([0.1, 0.5]), model.coefficients()[1:]])
    truths = [ED50 / 9 ** (1 / SLOPE), ED50, SLOPE]
    covers = (table.low <= truths) & (truths <= table.high)
    return dict(zip(["ED10", "ED50", "slope"], covers, strict=True))


def litters():
    for design in LITTERS:
        shares = (
            (100 * repeated(litter_trial, design, count=DATA_SETS // 2).mean()).round(1).to_dict()
        )
        print(f"limits cover, {design}: {shares}", flush=True)


def main():
    levels()
    litters()
