import pickle
import re

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import linalg, optimize, special
from sklearn.linear_model import LogisticRegression

from logitgof import InfeasibleTestError, drop1, fit, goodness_of_fit, validate
from tests.models.cases import DATA, REGRESSIONS

# A strong effect keeps the penalty mild, and correlated columns make the covariance matter.
SMALL = DATA[:90].assign(z=lambda d: d.z + 2 * np.log(d.x), o=lambda d: d.o + d.z / 3)
TAKING_IT = "binomial", "ordinal", "multinomial"
COLUMNS = np.column_stack([SMALL.z, SMALL.o, SMALL.g == "b", SMALL.g == "c"])
# Each term's block is the covariance of its columns.
P = np.cov(COLUMNS.T, ddof=0) * linalg.block_diag(1, 1, np.ones((2, 2)))


def ridge(name, terms="z + o + g", data=SMALL):
    return REGRESSIONS[name].fit(terms, data, penalty="ridge")


def strength_of(model):
    return float(re.search(r"ridge penalty of (\S+),", " ".join(model.notes))[1])


def direct(name, point):
    """Return the (rows, outcomes) probabilities, and the penalty at a strength of 1."""
    if name == "multinomial":
        slopes = np.vstack([np.zeros(4), point[2:].reshape(2, 4)])
        spread = slopes - slopes.mean(axis=0)
        p = special.softmax(np.append(0, point[:2]) + COLUMNS @ slopes.T, axis=1)
        return p, np.trace(spread @ P @ spread.T) / 2
    cuts, slopes = point[:-4], point[-4:]
    below = special.expit(cuts - (COLUMNS @ slopes)[:, None])
    return np.diff(below, prepend=0, append=1), slopes @ P @ slopes / 2


@pytest.mark.parametrize("name", TAKING_IT)
def test_at_its_penalty_it_is_a_direct_optimisation(name):
    model = ridge(name)
    codes = pd.Categorical(SMALL[REGRESSIONS[name].response]).codes

    def loss(point):
        p, penalty = direct(name, point)
        return -np.log(p[np.arange(len(p)), codes].clip(1e-99)).sum() + strength_of(model) * penalty

    start = {"binomial": np.zeros(5), "ordinal": np.r_[-1, 1, [0] * 4], "multinomial": np.zeros(10)}
    wanted, _ = direct(name, optimize.minimize(loss, start[name]).x)
    predicted = np.column_stack([model.predict(SMALL)])
    assert predicted == approx(wanted[:, -predicted.shape[1] :], abs=1e-4)


def test_the_penalty_has_the_best_marginal_likelihood_and_gives_the_errors():
    model, x = ridge("binomial"), np.column_stack([np.ones(90), COLUMNS])
    whole = linalg.block_diag(0, P)

    def at(strength):
        beta = np.zeros(5)
        for _ in range(20):
            p = special.expit(x @ beta)
            information = x.T * (p * (1 - p)) @ x + strength * whole
            beta += np.linalg.solve(information, x.T @ (SMALL.y - p) - strength * whole @ beta)
        loss = -np.log(np.where(SMALL.y, p, 1 - p)).sum() + strength * beta @ whole @ beta / 2
        return loss + np.linalg.slogdet(information)[1] / 2 - 2 * np.log(strength), information

    best = optimize.minimize_scalar(lambda strength: at(strength)[0], bounds=(0.1, 500)).x
    assert strength_of(model) == approx(best, rel=5e-3)
    table = model.coefficients()
    errors = np.sqrt(np.diag(np.linalg.inv(at(best)[1])))
    assert np.sort(table.std_error) == approx(np.sort(errors), rel=5e-3)
    assert table.pvalue.isna().all() and model.effects(pairwise=True).adjusted_pvalue.isna().all()


@pytest.mark.parametrize("name", TAKING_IT)
def test_no_coding_changes_a_prediction(name):
    first = ridge(name, "z + I(z**2) + g * o")
    recoded = SMALL.assign(
        z=1000 - 7 * SMALL.z,
        o=SMALL.o + 5,
        g=pd.Categorical(SMALL.g, ["c", "a", "b"]),
        choice=pd.Categorical(SMALL.choice, ["train", "bus", "car"]),
    )
    second = ridge(name, "o * g + poly(z, 2)", recoded).predict(recoded)
    wanted = first.predict(SMALL)
    second = second[wanted.columns] if name == "multinomial" else second
    assert second.to_numpy() == approx(wanted.to_numpy(), abs=1e-4)


def test_more_columns_than_rows_still_predict_new_ones():
    rng = np.random.default_rng(0)
    x = pd.DataFrame(rng.normal(size=(240, 60)) + rng.normal(size=(240, 1))).add_prefix("x")
    data = x.assign(y=1 * (x.mean(axis=1) * 3 + rng.logistic(size=240) > 0))
    model = fit("y ~ .", data[:40], penalty="ridge")
    scaled = x / x[:40].std(ddof=0)
    peer = LogisticRegression(C=1 / strength_of(model), tol=1e-9).fit(scaled[:40], data.y[:40])
    wanted = peer.predict_proba(scaled[40:])[:, 1]
    assert model.predict(data[40:]).to_numpy() == approx(wanted, abs=1e-3)


@pytest.mark.parametrize("name", TAKING_IT)
def test_it_reaches_the_equation_the_store_and_the_validation(name):
    model = ridge(name)
    wanted = np.ravel(model.predict(SMALL[:1]))
    assert np.ravel(pickle.loads(pickle.dumps(model)).predict(SMALL[:1])) == approx(wanted)
    assert f"{abs(model.coefficients().estimate.iloc[-1]):.6f}"[:-1] in model.equation()
    assert model.table().to_frame().estimate.notna().all()
    assert "ridge-penalised" in model.methods_text()
    held_out = validate(model, folds=SMALL.id % 2).predictions[SMALL.id % 2 == 0]
    refit = ridge(name, data=SMALL[SMALL.id % 2 == 1]).predict(SMALL[SMALL.id % 2 == 0])
    assert held_out.to_numpy() == approx(refit.to_numpy(), abs=1e-5)


@pytest.mark.parametrize("name", [name for name in REGRESSIONS if name not in TAKING_IT])
def test_other_designs_refuse_it_by_name(name):
    with pytest.raises(InfeasibleTestError, match="ridge penalty is for independent rows"):
        ridge(name, data=DATA)


def test_constant_aliased_and_separating_columns_are_told_of():
    data = SMALL.assign(unit=1.0, twice=2 * SMALL.z, a=1 * (SMALL.o > 0), b=1 * (SMALL.o <= 0))
    table = ridge("binomial", "z + twice + unit", data).effects().set_index("variable")
    assert np.isnan(table.estimate.unit) and "move together" in " ".join(table.attrs["notes"])
    # The intercept is free, even if it is spread over two dummies.
    assert ridge("binomial", "0 + a + b + z", data).predict(data).mean() == approx(data.y.mean())
    assert "all but separate" in str(ridge("binomial", "z", data.assign(y=1 * (data.z > 0))))


def test_what_needs_unbiased_estimates_refuses_it():
    model = ridge("binomial", "z")
    for call in (
        goodness_of_fit,
        drop1,
        lambda m: m.effective_dose(),
        lambda m: m.subgroups("z", "g"),
    ):
        with pytest.raises(InfeasibleTestError, match="has a ridge penalty"):
            call(model)


def test_an_overfitted_model_is_told_of_it_and_mended():
    formula = "y ~ z * g + o * g + w * g"
    plain, shrunk = (validate(formula, SMALL, n_resamples=1, penalty=p) for p in (None, "ridge"))
    assert "penalty='ridge'" in str(plain) and "penalty='ridge'" not in str(shrunk)
    assert shrunk.to_frame().estimate.log_loss < 0.9 * plain.to_frame().estimate.log_loss
    assert "penalty='ridge'" not in str(validate(formula, SMALL, n_resamples=1, cluster="id"))
