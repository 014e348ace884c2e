# %% [markdown]
# # From the verdict to a better model of 0/1 rows
#
# The data are Fair's (1978) survey of 6,366 married women, as shipped with statsmodels. The
# outcome is having had an affair, and the first model is linear in six covariates.

# %%
import matplotlib.pyplot as plt
import statsmodels.api as sm

from logitgof import drop1, goodness_of_fit

women = sm.datasets.fair.load_pandas().data
women["affair"] = women.affairs > 0
formula = "affair ~ yrs_married + age + occupation + educ + rate_marriage + religious"

report = goodness_of_fit(formula, women)
print(report)

# %% [markdown]
# The classical tests reject the model, but only the verdict says why. The first panel shows it:
# the risk climbs steeply in the first years of marriage and then levels off.

# %%
report.plot()
plt.show()
report.tests["specification"].findings.head()

# %% [markdown]
# The next findings are echoes of the first, since age goes with the years of marriage. `refine`
# makes one repair at a time, and asks again.

# %%
better = report.refine()
print(better)
better.plot()
plt.show()

# %% [markdown]
# Occupation is a code from 1 to 6, which was never a quantity, and it has become a factor. The
# coefficients of curves mean little alone, so read the model by its variables.

# %%
better.model.effects().round(2)

# %%
drop1(better, by="variable")

# %% [markdown]
# The data chose these terms, so their p-values are optimistic. The [next example](validation.py)
# measures how much of such a search holds on new rows.
