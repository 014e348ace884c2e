# %% [markdown]
# # From the verdict to a mended model of 0/1 rows
#
# The data are Fair's (1978) survey of 6,366 married women, as shipped with statsmodels. The
# outcome is having had an affair, and the first model is linear in seven covariates.

# %%
import matplotlib.pyplot as plt
import numpy as np  # noqa: F401 (the formulas use it)
import statsmodels.api as sm
import statsmodels.formula.api as smf

from logitgof import LikelihoodRatioTest, drop1, goodness_of_fit

women = sm.datasets.fair.load_pandas().data
women["affair"] = (women.affairs > 0).astype(int)


def fit(terms):
    formula = f"affair ~ {terms} + rate_marriage + age + religious + occupation_husb"
    return smf.logit(formula, women).fit(disp=False)


report = goodness_of_fit(fit("yrs_married + occupation + educ"))
print(report)

# %% [markdown]
# The classical tests reject the model, but only the verdict says why. The middle panel shows
# it: the model expects too many affairs in the first years of marriage and in the last.

# %%
report.plot()
plt.show()
report.tests["specification"].findings.head()

# %% [markdown]
# The next findings are echoes of the first, since age goes with the years of marriage. So change
# one thing, and ask again.

# %%
second = fit("np.log(yrs_married) + occupation + educ")
print(goodness_of_fit(second).diagnosis)

# %% [markdown]
# Occupation is a code from 1 to 6, which was never a quantity. As a factor it fits far better.

# %%
third = fit("np.log(yrs_married) + C(occupation) + educ")
print(LikelihoodRatioTest(second, third))
mended = goodness_of_fit(third)
print(mended)
mended.plot_term("yrs_married")
plt.show()

# %% [markdown]
# Nothing more is found at 5%, if narrowly. The data chose these two terms, so their own p-values
# are optimistic. `drop1` tests each term of the mended model.

# %%
drop1(third)
