# %% [markdown]
# # From the verdict to a better model of 0/1 rows
#
# The data are Fair's (1978) survey of 6,366 married women, as shipped with statsmodels. The
# outcome is having had an affair, and the first model is linear in six covariates.

# %%
import matplotlib.pyplot as plt
import statsmodels.api as sm

from logitgof import GoodnessOfFit, drop1, goodness_of_fit, refine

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
# result is an ordinary model, with tests of its terms and predictions for new rows.

# %%
fit = better.to_statsmodels()
print(fit.predict(women.head(3)))
drop1(better.formula, women)

# %% [markdown]
# The data chose these terms, so their p-values are optimistic. To see whether the search pays,
# run it on half of the rows, and test both models' predictions on the other half.

# %%
train = women.sample(frac=0.5, random_state=0)
held_out = women.drop(train.index)
for name, model in ("given", goodness_of_fit(formula, train)), ("refined", refine(formula, train)):
    predictions = model.to_statsmodels().predict(held_out)
    check = GoodnessOfFit.from_predictions(
        held_out.affair, predictions, covariates=held_out.yrs_married
    )
    print(f"{name}: AUC {check.auc:.3f}, p = {check.pvalue:.2g}")
