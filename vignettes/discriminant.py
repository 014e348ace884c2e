# %% [markdown]
# # How often will a discriminant rule be wrong?
#
# ## Versicolor against virginica

# %%
import warnings

import matplotlib.pyplot as plt
import numpy as np

from logitgof import ApproximationWarning, DiscriminantDistribution, DiscriminantTest, datasets

iris = datasets.load("iris").query("species != 'setosa'")
test = DiscriminantTest.from_formula("species ~ .", iris)
print(test.summary())

# %% [markdown]
# The normal estimate treats the sample means and covariance as the true ones, so it is too
# low. The rule itself applies to new rows, and its cutoff can be moved to protect one group.

# %%
flower = {"sepal_length": 6.1, "sepal_width": 2.8, "petal_length": 4.9, "petal_width": 1.6}
print(test.predict(flower), test.decision_function(flower).round(2))

law = test.distribution
cutoff = law.cutoff(0.01, group=1)
first, second = law.error_rates(cutoff=cutoff)
print(f"With the cutoff at {cutoff:.2f}: versicolor {first:.3f}, virginica {second:.3f}")
print(f"{law.training_size(0.002)} flowers a species come within 0.002 of the best error.")

# %% [markdown]
# ## Error against training size
#
# Okamoto's series is close to the exact error for the iris distance. With many features and a
# small distance it fails until the groups are large; the package warns there.

# %%
sizes = np.unique(np.geomspace(8, 300, 25).astype(int))
styles = {"exact": "k-", "second-order": "--", "first-order": "-.", "normal": ":"}
figure, axes = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
for ax, (distance, features) in zip(axes, [(test.unbiased_distance, 4), (1, 10)], strict=True):
    laws = [DiscriminantDistribution(distance, features, (size, size)) for size in sizes]
    for method, style in styles.items():
        with warnings.catch_warnings(action="ignore", category=ApproximationWarning):
            ax.plot(sizes, [law.error_rates(method)[0] for law in laws], style, label=method)
    ax.set(xscale="log", xlabel="training size of each group", ylabel="error rate")
    ax.set_title(f"D = {distance:.2f}, {features} features")
axes[0].legend()
plt.show()

# %% [markdown]
# ## Groups that are not equally common
#
# If only one flower in ten were virginica, the best cutoff would move towards that species. Fewer
# flowers are then wrong in all, though more of the rare kind are.

# %%
priors = {"versicolor": 0.9, "virginica": 0.1}
unequal = DiscriminantTest.from_formula("species ~ .", iris, priors=priors)
print(unequal.error_rates().round(3))
unequal.plot()
plt.show()
