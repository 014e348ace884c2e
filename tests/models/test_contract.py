"""What every model does, whichever it is. `cases.py` lists them."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import special, stats

import logitgof
from logitgof import (
    GoodnessOfFit,
    InfeasibleTestError,
    InputError,
    LikelihoodRatioTest,
    SpecificationTest,
    drop1,
)
from logitgof.models import Model
from tests.models.cases import (
    DATA,
    IN_SETS,
    MODELS,
    PREDICTIONS,
    REGRESSIONS,
    report_on,
    seeded_numbers,
)
from tests.support import reference

every_model = pytest.mark.parametrize("name", MODELS)
every_regression = pytest.mark.parametrize("name", REGRESSIONS)


def descendants(kind):
    return {one for child in kind.__subclasses__() for one in {child} | descendants(child)}


def test_every_model_is_listed():
    complete = {kind for kind in descendants(Model) if "noun" in vars(kind)}
    assert complete == {type(report_on(name)._model) for name in MODELS}


@every_model
def test_a_true_model_passes_in_the_public_classes(name):
    report = report_on(name)
    assert type(report) is GoodnessOfFit and report.pvalue > 0.05
    assert all(type(test).__name__ in logitgof.__all__ for test in report.tests.values())
    assert list(report.to_frame().index) == list(report.tests)
    assert not set(report.tests) & set(report.omitted) and "Verdict: no " in str(report)
    assert MODELS[name].build(SpecificationTest).pvalue == report.pvalue


@every_model
def test_the_order_of_the_rows_does_not_matter(name):
    shuffled = MODELS[name].build(data=DATA.sample(frac=1, random_state=1))
    assert shuffled.to_frame().pvalue.tolist() == approx(report_on(name).to_frame().pvalue.tolist())


@every_model
def test_a_report_survives_pickling(name):
    assert str(pickle.loads(pickle.dumps(report_on(name)))) == str(report_on(name))


@pytest.mark.parametrize("name", reference("seeded.json"))
def test_a_seed_gives_the_released_numbers(name):
    found = seeded_numbers(report_on(name))
    for test, numbers in reference("seeded.json")[name].items():
        assert found[test] == approx(numbers, rel=1e-4)


@every_model
def test_a_block_gives_the_statistics_of_single_tables(name):
    for test in report_on(name).tests.values():
        measure = test._subject.measure
        for _, fits, _ in test._subject.sampler().parts(np.random.default_rng(0), 3):
            singles = [measure(fits.take(np.array([j])))[0] for j in range(fits.count)]
            assert measure(fits) == approx(singles, abs=2e-3)


@pytest.mark.parametrize("name", ["ratings", "choices", "litters", "matched"])
def test_tables_that_share_their_products_give_every_candidate_its_own_score(name):
    verdict = report_on(name).tests["specification"]._subject
    block = verdict.fits.drawn(np.random.default_rng(0), 6)
    singles = [verdict.analyser(block.take(np.array([j]))).evidence.scores for j in range(6)]
    together = verdict.analyser(block).evidence.scores
    assert together.statistic == approx(np.hstack([single.statistic for single in singles]))
    assert together.df == approx(np.hstack([single.df for single in singles]))


@every_model
def test_the_study_has_a_row_for_each_test(name):
    report = report_on(name)
    rates = report.calibration(4, alpha=[0.02, 0.98], rng=0)
    assert list(rates.index) == list(report.tests)
    # A true model's p-values are spread out, so some of these tables fall on either side.
    assert rates[0.02].max() < 0.5 < rates[0.98].min()


@every_model
def test_each_member_works_or_says_what_to_use(name):
    report = report_on(name)
    for member in (one for one in dir(report) if not one.startswith(("_", "from_", "calibration"))):
        try:
            value = getattr(report, member)
            arguments = {"dose": "x", "at": {"z": 0}} if member == "effective_dose" else {}
            value = value(**arguments) if callable(value) else value
        except InfeasibleTestError as error:
            assert any(word in str(error) for word in ("Use ", "use ", "See ", "Recalibrate"))
        else:
            assert value is not None
        plt.close("all")


@pytest.mark.parametrize("name", PREDICTIONS)
def test_predictions_have_no_terms(name):
    report = report_on(name)
    for call in report.predict, report.coefficients, report.refine, lambda: drop1(report):
        with pytest.raises(InfeasibleTestError, match="Predictions have no"):
            call()


@every_regression
def test_predictions_are_labelled(name):
    report, new = report_on(name), DATA[6:12]
    found = report.predict(new)
    assert found.index.equals(new.index)
    assert found.to_numpy() == approx(report.predict().loc[6:11].to_numpy())
    if isinstance(found, pd.DataFrame):
        assert tuple(found.columns) == report.categories
    assert np.isnan(report.predict(new.assign(z=[0, np.nan, 0, 0, 0, 0])).to_numpy()[1]).all()


@pytest.mark.parametrize(
    "name", [name for name, one in REGRESSIONS.items() if one.is_in_statsmodels]
)
def test_coefficients_are_those_of_the_fit_that_is_handed_back(name):
    report = report_on(name)
    back = report.to_statsmodels()
    table = report.coefficients(level=0.9)
    assert list(table.columns) == ["estimate", "std_error", "low", "high", "pvalue"]
    # OrderedModel holds the logarithms of the gaps between thresholds.
    own = slice(-1 if name in ("ordinal", "ratings") else None)
    for column, values in (
        ("estimate", back.params),
        ("std_error", back.bse),
        ("pvalue", back.pvalues),
    ):
        assert table[column].to_numpy()[own] == approx(np.ravel(values, "F")[own], rel=1e-6)
    assert table[["low", "high"]].to_numpy()[own] == approx(
        np.asarray(back.conf_int(0.1)).reshape(-1, 2)[own]
    )
    ratios = report.coefficients(level=0.9, odds_ratios=True)
    assert np.log(ratios.high).tolist() == approx(table.high.tolist())
    with pytest.raises(InputError, match="logit"):
        REGRESSIONS["binomial"].fit(link="probit").coefficients(odds_ratios=True)


@every_regression
def test_refine_finds_the_logarithm_and_draws_its_predictions(name):
    better = REGRESSIONS[name].build(terms="x + z").refine()
    assert "log(x)" in better.formula and better.report.pvalue > 0.05
    (ax,) = better.plot()
    x, drawn = ax.lines[0].get_data()
    weights = DATA.w if name == "choices" else pd.Series(1, DATA.index)
    if name in IN_SETS:
        weights *= DATA.groupby("id").y.transform("nunique") - 1
    medians = {}
    for column in "z", "o":
        shares = weights[DATA[column].argsort()].cumsum() / weights.sum()
        medians[column] = DATA[column][shares.ge(0.5).idxmax()]
    wanted = np.column_stack(
        [
            better.report.predict(
                DATA.iloc[[0] * len(x)].assign(x=x, **medians), random_effects=False
            )
        ]
    )[:, 0]
    if "odds ratio" in ax.get_ylabel():  # The rows make one set, in which odds are relative.
        drawn = special.logit(special.softmax(drawn))
        wanted = better.report.predict(
            DATA.iloc[[0] * len(x)].assign(x=x, **medians).drop(columns="y")
        )
    rate = getattr(better.report, "background", 0)
    above = drawn if "probability" in ax.get_ylabel() else special.expit(drawn)
    assert rate + (1 - rate) * above == approx(np.asarray(wanted))


@every_regression
def test_drop1_is_the_test_of_the_smaller_model(name):
    report = report_on(name)
    table, smaller = drop1(report), REGRESSIONS[name].fit("np.log(x)")
    assert list(table.index[:2]) == ["np.log(x)", "z"] and (table.pvalue[:2] < 0.01).all()
    if table.method["z"] not in ("robust score", "wald f", "f"):
        test = LikelihoodRatioTest(smaller, report)
        assert table.statistic["z"] == approx(test.statistic)
        assert test.statistic == approx(smaller.aic - report.aic + 2 * test.df)


@every_regression
def test_a_profile_inverts_the_likelihood_ratio_test(name):
    report = report_on(name)
    try:
        table = report.coefficients("profile")
    except InfeasibleTestError as error:
        assert "Use method='wald'" in str(error) and report._model.data.sampling
        return
    wald, row = report.coefficients(), table.index.get_level_values(-1) == "z"
    assert ((table.high - wald.high).abs() < 0.5 * wald.std_error).all()
    if row.sum() == 1:
        assert table.pvalue[row].item() == approx(
            stats.chi2.sf(drop1(report).statistic["z"], 1), rel=1e-3
        )
