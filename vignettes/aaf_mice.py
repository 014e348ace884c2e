# %% [markdown]
# # Does a logit model fit the 2-AAF mice?
#
# Mice were fed eight doses of 2-acetylaminofluorene and examined for bladder tumours.
# Taneichi, Sekiya and Toyama (2011) use these data to show their Bartlett-adjusted deviance D̃.

# %%
import matplotlib.pyplot as plt
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf

from logitgof import DevianceTest, benchmark_dose, datasets, goodness_of_fit

mice = datasets.load("aaf_mice")
fit = smf.glm("tumors + I(mice - tumors) ~ dose", mice, family=sm.families.Binomial()).fit()
test = DevianceTest(fit)
print(test.params.round(3).to_string())
print(test.summary())

# %% [markdown]
# The heading gives the Bartlett factor with its terms, which are also in `test.coefficients`.
# Two expected counts are below 1. That makes χ² conservative, and the adjustment overcorrects.
# The bootstrap and the exact conditional test agree with the reported p-value.

# %%
bootstrap = test.bootstrap(10**6, rng=1)
low, high = bootstrap.confidence_interval()
print(f"bootstrap   p = {bootstrap.pvalue:.4f} ({low:.4f} to {high:.4f})")
print(f"exact       p = {test.result('exact').pvalue:.4f}")
print(f"conditional p = {test.pvalue:.4f}")

# %% [markdown]
# How often would each method reject if the fitted model were true?

# %%
print(test.calibration(20_000, rng=1).round(4))

# %% [markdown]
# ## The dose that gives one mouse in ten a tumour
#
# One of the control mice had a tumour, which the line explains badly. A model with a background
# rate fits. Its ED10 gives a tumour to a tenth of the mice that would have had none.

# %%
report = goodness_of_fit("tumors / mice ~ log(dose)", mice, background=True)
print(f"verdict: p = {report.pvalue:.2f}; background rate {report.background:.4f}")
print(report.effective_dose(0.1).round(3))

# %% [markdown]
# Those limits take that one curve for granted. A regulator wants the benchmark dose's lower limit,
# the BMDL, which here allows for any of the EPA's nine curves that the data do not rule out.

# %%
dose = benchmark_dose("tumors / mice ~ dose", mice)
print(dose.summary())
dose.plot()

# %% [markdown]
# ## Table 2 of the paper
#
# Three of its figures differ from the computed ones. Two changes to the calculation reproduce
# them: keeping only A1 and A2 in the Bartlett factor, and drawing counts from the observed
# proportions instead of the fitted ones. That the authors did so is an inference from the
# matching numbers, not their statement.

# %%
terms = test.coefficients
short_v0 = (-6 * terms.A1 + 4 * terms.A2) / 24
short_factor = 1 + 2 * short_v0 / (test.nobs * test.df)
proportions = test.successes / test.trials


def ten_percent_point(**options):
    return test.bootstrap(10**6, rng=1, **options).critical_value(0.1)


rows = {
    "D": (11.450, test.statistic, None),
    "D~": (3.211, test.adjusted_statistic, short_factor * test.statistic),
    "10% point of D": (
        25.655,
        bootstrap.critical_value(0.1),
        ten_percent_point(probabilities=proportions),
    ),
    "10% point of D~": (
        13.483,
        ten_percent_point(adjusted=True),
        ten_percent_point(adjusted=True, probabilities=proportions),
    ),
}
table = pd.DataFrame.from_dict(rows, "index", columns=["published", "computed", "reconstructed"])
print(table.round(3).to_string(na_rep=""))

# %% [markdown]
# The last reconstruction keeps the full factor, which accounts for its small gap.
# D exceeds its computed 10% point, so the model is rejected at that level; the paper, with
# the larger point, accepts it.

# %%
figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
test.plot_fit(left)
test.plot(right, n_resamples=10**5)
if "__file__" in globals():  # Run as a script, not as a notebook.
    figure.savefig("aaf_mice.png", dpi=110)
    print("The figure is in aaf_mice.png.")
