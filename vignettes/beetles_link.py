# %% [markdown]
# # From a rejected dose-response model to a mended one
#
# Bliss (1935) exposed flour beetles to eight concentrations of carbon disulphide.

# %%
import matplotlib.pyplot as plt
import pandas as pd

from logitgof import LikelihoodRatioTest, datasets, goodness_of_fit

beetles = datasets.load("beetles")
line = "killed / beetles ~ log_dose"
logit = goodness_of_fit(line, beetles)
print(logit)

# %% [markdown]
# The deviance, which looks in every direction at once, passes the model. The verdict does not.
# Add the term that it names, and compare the two fits.

# %%
curve = line + " + I(log_dose**2)"
print(LikelihoodRatioTest.from_formula(line, curve, beetles).summary())

# %% [markdown]
# With one covariate, a missing curve and a wrong link are hard to tell apart, and Stukel's test
# pointed to the link. Mortality rises slowly at first and reaches 1 abruptly, as the
# complementary log-log link does with one parameter fewer.

# %%
reports = {
    "logit": logit,
    "logit, with a square": goodness_of_fit(curve, beetles),
    "cloglog": goodness_of_fit(line, beetles, link="cloglog"),
}
figure, axes = plt.subplots(2, 3, figsize=(12, 7), layout="constrained", sharey="row")
for (name, report), (top, bottom) in zip(reports.items(), axes.T, strict=True):
    report.plot_fit(top).set_title(f"{name}: p = {report.pvalue:.2f}")
    report.plot_term("log_dose", bottom)
plt.show()

# %% [markdown]
# The bands hold each point on its own, and no single point of the first model is outside. Its fault
# is the pattern: too many deaths at both ends, and too few in the middle.
#
# Both mended models pass, though their p-values are flattered by having been chosen.
# `to_statsmodels` gives the standard errors and the predictions.

# %%
mended = reports["cloglog"].to_statsmodels()
print(mended.summary().tables[1])
mended.get_prediction(pd.DataFrame({"log_dose": [1.7, 1.8]})).summary_frame()
