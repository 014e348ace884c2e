# %% [markdown]
# # Counts against given probabilities
#
# ## Mendel's peas
#
# With large counts every method agrees.

# %%
import warnings

import matplotlib.pyplot as plt
import numpy as np

from logitgof import ApproximationWarning, MultinomialTest, datasets

peas = datasets.load("mendel_peas")
print(MultinomialTest.from_formula("count ~ phenotype", peas, probabilities="ratio").summary())

# %% [markdown]
# ## A sparse table
#
# In this made-up table of 20 observations, two rare cells are hit once each. χ² rejects the
# hypothesis at 5%. The exact p-value is twice as large, and does not.

# %%
sparse = MultinomialTest([8, 5, 4, 1, 1, 1], [0.5, 0.3, 0.15, 0.035, 0.01, 0.005])
print(sparse.summary(n_resamples=99_999, rng=1))

# %% [markdown]
# ## The Jensen difference J₁ with ten observations
#
# The exact distribution is a staircase. The smooth approximations run through it, and the
# lattice term, which counts tables, follows its steps. The distribution does not depend on
# the observed counts, so any table of ten will do.

# %%
jensen = MultinomialTest([2, 4, 4], [0.2, 0.4, 0.4], divergence="jensen")
x = np.linspace(0.05, 12, 400)
exact = jensen.cdf(x, "exact")
figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
left.plot(x, exact, color="black", lw=2, label="exact")
for method in "chi2", "edgeworth", "moments", "lattice":
    with warnings.catch_warnings(action="ignore", category=ApproximationWarning):
        curve = jensen.cdf(x, method)
    left.plot(x, curve, lw=1, label=method)
    right.plot(x, curve - exact, lw=1)
    print(f"{method:10} largest error {np.nanmax(np.abs(curve - exact)):.3f}")
left.set(xlabel="x", ylabel="P(J₁ < x)", title="The distribution function")
right.set(xlabel="x", ylabel="approximate − exact", title="The error of each approximation")
left.legend()
plt.show()
