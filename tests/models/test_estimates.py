"""Standard errors are the model's own, and an infinite or aliased coefficient has none."""

import numpy as np
import pytest
from pytest import approx

from logitgof import goodness_of_fit
from tests.models.cases import DATA, REGRESSIONS

every_regression = pytest.mark.parametrize("name", REGRESSIONS)


def rows_of(table, term):
    return table[table.index.get_level_values(-1).str.contains(term, regex=False)]


@every_regression
@pytest.mark.usefixtures("without_bootstrap")
def test_errors_do_not_depend_on_the_origin(name):
    data = DATA.assign(year=2012 + DATA.index % 9)
    far, near = (
        rows_of(REGRESSIONS[name].build(terms=terms, data=data).coefficients(), "2)")
        for terms in ("year + I(year**2)", "year + I((year - 2016)**2)")
    )
    assert len(far) and far.to_numpy() == approx(near.to_numpy(), rel=1e-5)


@every_regression
@pytest.mark.usefixtures("without_bootstrap")
def test_an_infinite_coefficient_is_said_to_be_so(name):
    model = REGRESSIONS[name]
    top = DATA[model.response] == max(DATA[model.response].sort_values().tail(1))
    data = DATA.assign(rare=1 * (top & (top.cumsum() <= 9)))
    report = model.build(terms="z + rare", data=data)
    table = report.coefficients("wald")
    assert rows_of(table, "rare").estimate.iloc[-1] == np.inf
    assert rows_of(table, "rare").pvalue.isna().all() and rows_of(table, "z").pvalue.notna().all()
    assert report.diagnosis.startswith("Separation: 'rare' has an infinite coefficient")
    assert "Separation: 'rare'" in str(report.refine(1))


@every_regression
@pytest.mark.usefixtures("without_bootstrap")
def test_an_aliased_column_changes_nothing_else(name):
    plain, twice = (REGRESSIONS[name].build(terms=terms) for terms in ("z", "z + I(2 * z)"))
    assert twice.coefficients().dropna().to_numpy() == approx(plain.coefficients().to_numpy())
    assert twice.aic == approx(plain.aic) and len(twice.notes) > len(plain.notes)


def test_terms_and_pairs_of_an_ordinal_fit():
    back = goodness_of_fit("lab ~ g + np.log(x) + z", DATA, family="ordinal").to_statsmodels()
    row = back.wald_test_terms(scalar=True).table.loc["g"]
    assert (row.statistic, row.df_constraint) == (approx(7.50, abs=0.005), 2)
    b, c = back.params[:2]
    assert back.t_test_pairwise("g").result_frame.coef.tolist() == approx([b, c, c - b])
    assert REGRESSIONS["ordinal"].build(terms="0 + g + z").aic == approx(1283.69, abs=0.005)


def test_a_constant_stratum_gives_the_intervals_of_svyglm():
    design = {"cluster": DATA.id % 8, "sampling_strata": 0 * DATA.id}
    report = goodness_of_fit("y ~ log(x) + z", DATA, **design)
    assert report.to_statsmodels().conf_int().iloc[1].tolist() == approx([1.242, 1.983], abs=5e-4)
