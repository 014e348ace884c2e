"""One made-up study, and every kind of model of it. A model joins the contract suite here."""

from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import special
from statsmodels.miscmodels.ordinal_model import OrderedModel

from logitgof import GoodnessOfFit, fit


def study(rows=600):
    """The truth is linear in log(x), z and g, for every response."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {
            "x": rng.lognormal(0, 1, rows),
            "z": rng.normal(size=rows),
            "g": rng.choice(list("abc"), rows),
            "id": np.arange(rows) // 6,
            "o": rng.normal(size=rows) * 0.5,
            "w": rng.uniform(0.5, 3, rows),
        }
    )
    eta = 1.5 * np.log(data.x) + 0.5 * data.z + (data.g == "b") * 0.5
    latent = eta + rng.logistic(size=rows)
    k = np.digitize(latent, [-1, 1])
    lab = pd.Categorical.from_codes(k, ["low", "mid", "high"], ordered=True)
    utilities = np.outer(eta, [-0.5, 0, 0.5]) + rng.gumbel(size=(rows, 3))
    mode = np.array(["bus", "car", "train"])[utilities.argmax(axis=1)]
    dead = 1 * ((2 * eta + rng.logistic(size=rows) > 0) | (rng.random(rows) < 0.15))
    # Dishes of ten, whose subjects share their chance: overdispersed about the same curves.
    hits, killed = (
        rng.binomial(10, rng.beta(6 * p, 6 * (1 - p)))
        for p in (special.expit(eta), 0.15 + 0.85 * special.expit(2 * eta))
    )
    return data.assign(
        hits=hits,
        killed=killed,
        eta=eta,
        k=k,
        y=1 * (latent > 0),
        lab=lab,
        choice=mode,
        dead=dead,
        stratum=data.id // 4,
    )


DATA = study()
IN_SETS = "matched", "choice sets"


class Regression(NamedTuple):
    response: str
    options: dict
    own_terms: str = ""
    is_in_statsmodels: bool = True

    def build(self, kind=GoodnessOfFit, terms="np.log(x) + z", data=DATA, **options):
        formula = f"{self.response} ~ {terms}{self.own_terms}"
        return kind.from_formula(formula, data, **self.options, **options)

    def fit(self, terms="np.log(x) + z", data=DATA, **options):
        return fit(f"{self.response} ~ {terms}{self.own_terms}", data, **self.options | options)


class Fit(NamedTuple):
    """How statsmodels fits a model: `options` go to its class, and `fitting` to ``fit``."""

    kind: type
    response: str
    options: dict
    fitting: dict

    def from_formula(self, terms="np.log(x) + z + g", data=DATA, fitting=(), **options):
        options |= {k: data[v] if k == "groups" else v for k, v in self.options.items()}
        model = self.kind.from_formula(f"{self.response} ~ {terms}", data=data, **options)
        return model.fit(**self.fitting | dict(fitting))

    def from_matrix(self, matrix):
        options = {k: DATA[v] if k == "groups" else v for k, v in self.options.items()}
        return self.kind(DATA[self.response], matrix, **options).fit(**self.fitting)

    @property
    def has_constant(self):
        return self.kind is not OrderedModel


class Predictions(NamedTuple):
    response: str
    thresholds: list
    columns: dict

    def build(self, kind=GoodnessOfFit, data=DATA, **options):
        above = special.expit(data.eta.to_numpy()[:, None] - self.thresholds)
        p = -np.diff(above, axis=1, prepend=1, append=0)
        options |= {name: data[column] for name, column in self.columns.items()}
        return kind.from_predictions(data[self.response], p, **options)


REGRESSIONS = {
    "binomial": Regression("y", {}),
    "clustered": Regression("y", {"cluster": "id"}),
    "weighted": Regression("y", {"sampling_weights": "w"}),
    "ordinal": Regression("lab", {"family": "ordinal"}),
    "multinomial": Regression("choice", {"family": "multinomial"}),
    "nominal": Regression("lab", {"family": "ordinal"}, " + nominal(o)", False),
    "survey": Regression("y", {"cluster": "id", "sampling_strata": "stratum"}),
    "ratings": Regression("lab", {"family": "ordinal", "cluster": "id"}),
    "choices": Regression("choice", {"family": "multinomial", "sampling_weights": "w"}),
    "matched": Regression("y", {}, " + strata(id)", False),
    "mixed": Regression("y", {}, " + (1 | stratum)", False),
    "mixed ratings": Regression("lab", {"family": "ordinal"}, " + (1 | stratum)", False),
    "mixed assay": Regression("dead", {"background": True}, " + (1 | stratum)", False),
    "background": Regression("dead", {"background": True}, "", False),
    "choice sets": Regression("y", {"cluster": "stratum"}, " + strata(id)", False),
    "dispersed": Regression("hits", {"trials": 10, "dispersion": "pearson"}),
    "dishes": Regression(
        "killed", {"trials": 10, "background": True, "dispersion": "williams"}, "", False
    ),
    "litters": Regression("dead", {"background": True, "cluster": "id"}, "", False),
}
QUIET = {"disp": False, "maxiter": 300}
FITS = {
    "GLM": Fit(sm.GLM, "y", {"family": sm.families.Binomial()}, {}),
    "Logit": Fit(sm.Logit, "y", {}, QUIET),
    "Probit": Fit(sm.Probit, "y", {}, QUIET),
    "GEE": Fit(sm.GEE, "y", {"family": sm.families.Binomial(), "groups": "id"}, {}),
    "OrderedModel": Fit(OrderedModel, "lab", {"distr": "logit"}, QUIET | {"method": "bfgs"}),
    "MNLogit": Fit(sm.MNLogit, "k", {}, QUIET),
}
PREDICTIONS = {
    "predictions": Predictions("y", [0], {}),
    "clustered predictions": Predictions("y", [0], {"cluster": "id"}),
    "classes": Predictions("k", [-1, 1], {}),
}
MODELS = REGRESSIONS | PREDICTIONS


@cache
def report_on(name):
    return MODELS[name].build()


def seeded_numbers(report):
    """What later releases must give again. The verdict may improve, so it is not here."""
    return {
        name: [
            test.statistic,
            *test.bootstrap(3, rng=1).null_distribution,
            *test.calibration(8, alpha=0.5, rng=2)[0.5],
        ]
        for name, test in report.tests.items()
        if name != "specification"
    }
