# %% [markdown]
# # Validating a scikit-learn model on held-out data
#
# A forest learns from half of Fair's (1978) survey to predict who has had an affair.
# Can its probabilities be believed? This script needs scikit-learn.

# %%
import matplotlib.pyplot as plt
import statsmodels.api as sm
from scipy.special import logit
from sklearn.datasets import load_digits
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import train_test_split

from logitgof import GoodnessOfFit

women = sm.datasets.fair.load_pandas().data
X_train, X, y_train, y = train_test_split(
    women.drop(columns="affairs"), women.affairs > 0, test_size=0.5, random_state=0
)
X, X_last, y, y_last = train_test_split(X, y, test_size=0.5, random_state=0)
forest = RandomForestClassifier(200, max_depth=3, random_state=0).fit(X_train, y_train)
report = GoodnessOfFit.from_predictions(y, forest.predict_proba(X))
print(report)
report.plot()
plt.show()

# %% [markdown]
# Shallow trees pull every prediction towards the mean, so the slope is far above 1.
# `to_statsmodels` fits the intercept and slope that mend this. The result must be tested on rows
# that have played no part so far.

# %%
scores = sm.add_constant(logit(forest.predict_proba(X_last)[:, 1]))
calibrated = report.to_statsmodels().predict(scores)
again = GoodnessOfFit.from_predictions(y_last, calibrated)
print(again.diagnosis)
again.tests["recalibration"].estimates

# %% [markdown]
# Predictions can be right at every level of risk and still be wrong for a subgroup.
# `covariates=` looks for one, and the p-value allows for the search.

# %%
by_group = GoodnessOfFit.from_predictions(y_last, calibrated, covariates=X_last)
print(by_group.diagnosis)
by_group.plot_term()
plt.show()


# %% [markdown]
# ## Several classes
#
# Pass all the columns of `predict_proba`. This model of handwritten digits is barely penalised,
# and the report gives the temperature that mends it.

# %%
images, digits = load_digits(return_X_y=True)
known, unseen, known_digits, unseen_digits = train_test_split(
    images, digits, test_size=0.5, random_state=0
)
reader = LogisticRegression(max_iter=2000).fit(known, known_digits)
report = GoodnessOfFit.from_predictions(
    unseen_digits, reader.predict_proba(unseen), classes=reader.classes_
)
print(report)
report.plot()
plt.show()
