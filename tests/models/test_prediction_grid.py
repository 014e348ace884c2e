"""Any model, route and form of the rows gives the fitted values of those rows, or an InputError."""

import pickle
from functools import cache

import numpy as np
import pytest
import statsmodels.api as sm
from pytest import approx

from logitgof import InputError, goodness_of_fit
from tests.models.cases import DATA, FITS, IN_SETS, REGRESSIONS

ROWS = [7, 2, 11]
# A member of a matched set has no probability apart from its set.
ROUTES = [(name, "formula") for name in REGRESSIONS if name not in IN_SETS] + [
    (name, route) for name in FITS for route in ("statsmodels", "frame", "array")
]


def matrix_for(name):
    matrix = DATA[["x", "z"]]
    return sm.add_constant(matrix) if name not in FITS or FITS[name].has_constant else matrix


@cache
def report_by(name, route, is_refined):
    terms = "x + z" if is_refined else "np.log(x) + center(z)"
    if route == "formula":
        report = REGRESSIONS[name].build(terms=terms)
    elif route == "statsmodels":
        report = goodness_of_fit(FITS[name].from_formula(terms))
    else:
        matrix = matrix_for(name)
        report = goodness_of_fit(
            FITS[name].from_matrix(matrix if route == "frame" else matrix.values)
        )
    if not is_refined:
        return report
    better = report.refine(1)
    assert len(better.steps) == 2
    return better.report


@pytest.mark.parametrize("is_refined", [False, True])
@pytest.mark.parametrize(("name", "route"), ROUTES)
@pytest.mark.usefixtures("without_bootstrap")
def test_new_rows_get_their_fitted_values(name, route, is_refined):
    report, has_formula = report_by(name, route, is_refined), route in ("formula", "statsmodels")
    new = (DATA if has_formula else matrix_for(name)).iloc[ROWS]
    forms = {"frame": new, "dict": new.to_dict("list"), "Series": new.iloc[0]}
    forms |= {} if route == "array" else {"reordered": new[new.columns[::-1]]}
    forms |= {"matrix": matrix_for(name).to_numpy()[ROWS]}
    wanted = report.predict().to_numpy()[ROWS]
    is_in_statsmodels = name in FITS or REGRESSIONS[name].is_in_statsmodels
    fits = [report, report.to_statsmodels()] if is_in_statsmodels else [report]
    for fit in fits + [pickle.loads(pickle.dumps(one)) for one in fits]:
        for form, rows in forms.items():
            try:
                found = np.asarray(fit.predict(rows))
            except InputError:
                assert form == "matrix" and has_formula
            else:
                assert found == approx(wanted[: 1 if form == "Series" else 3], abs=1e-7), form


@pytest.mark.parametrize("name", FITS)
@pytest.mark.usefixtures("without_bootstrap")
def test_the_fitted_values_are_those_of_the_users_fit(name):
    fit = FITS[name].from_formula()
    assert goodness_of_fit(fit).predict().to_numpy() == approx(np.asarray(fit.predict()), abs=1e-4)


def test_a_centred_term_is_refused_though_the_fitted_rows_were_edited():
    data = DATA.copy()
    fit = sm.Logit.from_formula("y ~ I(x - x.mean()) + z", data).fit(disp=False)
    plain = sm.Logit.from_formula("y ~ x + z", data).fit(disp=False)
    data["z"] = 0.0
    assert goodness_of_fit(plain).predict(DATA[:9]).tolist() == approx(plain.predict()[:9])
    with pytest.raises(InputError, match="other rows"):
        goodness_of_fit(fit).predict(DATA[:9])


@pytest.mark.usefixtures("without_bootstrap")
def test_a_term_that_looks_beyond_its_row_is_refused():
    dose, shuffled = DATA.x.to_numpy(), DATA.sample(frac=1, random_state=1)
    for report in (
        goodness_of_fit("y ~ np.log(dose) + z", DATA),
        goodness_of_fit(sm.Logit.from_formula("y ~ np.log(dose) + z", DATA).fit(disp=False)),
        goodness_of_fit(FITS["Logit"].from_formula("I(x / x.max()) + z")),
        goodness_of_fit("y ~ x.rank() + z", DATA),
    ):
        assert report.predict(DATA).tolist() == approx(report.predict().tolist())
        with pytest.raises(InputError, match=r"other rows|each of the 300 rows"):
            report.predict(shuffled if "dose" in report.params.index[1] else shuffled[:300])
    found = goodness_of_fit("y ~ np.log(dose) + z", DATA).predict(
        {"dose": dose[:2], "z": DATA.z[:2]}
    )
    assert found.tolist() == approx(
        goodness_of_fit("y ~ np.log(x) + z", DATA).predict()[:2].tolist()
    )
