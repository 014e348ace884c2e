# %% [markdown]
# # Size and power: the study of Taneichi, Sekiya and Toyama
#
# Section 4 of their 2011 paper simulates seven models of eight groups under three sample
# designs. This repeats it and adds the conditional method. The run is short, so small
# differences are noise; the figures of a full run are on the page about accuracy.

# %%
import os

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.special import expit

from logitgof import rejection_rates

REPLICATES = int(os.environ.get("STUDY_REPLICATES", 4000))

x1 = [0.2, 0.25, 0.3, 0.35, 0.4, 0.45, 0.5, 0.55]
x2 = [2.7, 3.0, 3.3, 3.5, 4.3, 4.9, 5.0, 5.2]
x3 = [2.85, 3.05, 3.85, 4.25, 4.65, 4.85, 5.25, 5.45]
x4 = [0.15, 0.25, 0.35, 0.4, 0.45, 0.5, 0.55, 0.6]
x5 = [0.3, 0.35, 0.4, 0.45, 0.5, 0.55, 0.6, 0.65]
CASES = {
    "I": ([3, -8], [x1]),
    "II": ([4, -1], [x2]),
    "III": ([-4, 1], [x3]),
    "IV": ([-3, 8], [x4]),
    "V": ([3, -8, 1], [x4, x5]),
    "VI": ([-4, 1, 2], [x2, x1]),
    "VII": ([2, 3, -5], [x4, x1]),
}
DESIGNS = {
    "A": {n: np.full(8, n) for n in (5, 10, 15, 20, 30)},
    "B": {n: np.repeat([n, 2 * n], 4) for n in (5, 10, 15, 20)},
    "C": {n: np.repeat(n + np.arange(0, 20, 5), 2) for n in (5, 10, 15, 20)},
}
rng = np.random.default_rng(2011)


def study(cases, shift=None):
    """Return rejection rates: sizes, or with `shift` powers at simulated critical values."""
    tables = {}
    for case in cases:
        beta, covariates = CASES[case]
        design = np.column_stack([np.ones(8), *covariates])
        null = expit(design @ beta)
        truth, options = (
            (null, {}) if shift is None else (null + shift, {"null_probabilities": null})
        )
        for name, samples in DESIGNS.items():
            for n, trials in samples.items():
                if n > 5 or len(beta) == 2:  # With three parameters the paper starts at 10.
                    rates = rejection_rates(
                        design, trials, truth, n_resamples=REPLICATES, rng=rng, **options
                    )
                    tables[case, name, n] = rates.T
    return pd.concat(tables, names=["case", "design", "n"])


def draw(rates, label, line=None):
    at_five = rates.xs(0.05, level="alpha")
    cases = at_five.index.unique("case")
    figure, axes = plt.subplots(3, len(cases), figsize=(12, 6), sharey=True, layout="constrained")
    for row, name in zip(axes, DESIGNS, strict=True):
        for ax, case in zip(row, cases, strict=True):
            panel = at_five.xs(case).xs(name)
            for method, marker in zip(panel, "s^o", strict=True):
                ax.plot(panel[method], marker=marker, ms=4, label=method)
            if line:
                ax.axhline(line, color="0.5", lw=1)
            ax.set(title=f"{case}, design {name}", xlabel="n")
        row[0].set_ylabel(label)
    figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    plt.show()


# %% [markdown]
# ## Size at a nominal 5%
#
# The Roman numeral is the case, and n is the number of trials in the smallest group. A method that
# holds its level follows the grey line.

# %%
size = study(CASES)
draw(size, "true models rejected", line=0.05)

# %% [markdown]
# The paper finds that D̃ is always closer to the nominal level than D, and that its error is
# under a third of D's in almost all settings. The table counts how often each holds here.

# %%
levels = size.index.get_level_values("alpha")
error = size.sub(levels, axis=0).abs()
corrected = error[["bartlett", "conditional"]]
verdict = pd.DataFrame(
    {
        "mean error": error.mean(),
        "largest error": error.max(),
        "closer than chi2": corrected.lt(error.chi2, axis=0).mean(),
        "under a third": corrected.lt(error.chi2 / 3, axis=0).mean(),
    }
)
print(f"{len(size)} settings; standard error at 5%: {np.sqrt(0.05 * 0.95 / REPLICATES):.4f}")
print(verdict.round(4).to_string(na_rep=""))

# %% [markdown]
# These are the settings in which D̃ misses that claim by most, beyond simulation error.

# %%
standard_error = np.sqrt(levels * (1 - levels) / REPLICATES)
miss = (error.bartlett - error.chi2 / 3) / standard_error.to_numpy()
print(f"{np.sum(miss > 3)} settings miss it by over three standard errors.")
print(size.loc[miss[miss > 3].nlargest(8).index].round(4))

# %% [markdown]
# ## Power against alternative (4.1)
#
# The probabilities are moved down and up by 0.1 in turn. Each method rejects at its own
# simulated critical value, so all have the same size. The three curves then nearly coincide, and
# the last one drawn hides the others.

# %%
power = study(["I", "II", "III", "IV"], shift=np.tile([-0.1, 0.1], 4))
draw(power, "power at equal size")
print("Mean power:", power.mean().round(3).to_dict())
