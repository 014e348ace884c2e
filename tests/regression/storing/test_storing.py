"""A stored model needs only NumPy and this package, and holds only what it uses."""

import copy
import datetime as dt
import io
import os
import pickle
import pickletools
import subprocess
import sys
import threading
from collections import defaultdict
from decimal import Decimal
from functools import partial
from types import SimpleNamespace
from uuid import UUID

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.formula.api as smf
from pytest import approx
from scipy import interpolate, special, stats

from logitgof import (
    DiscriminantTest,
    InfeasibleTestError,
    InputError,
    KruskalWallisTest,
    LikelihoodRatioTest,
    MultinomialTest,
    fit,
    goodness_of_fit,
    refine,
    validate,
)
from tests.models.cases import DATA, FITS, MODELS, REGRESSIONS

pytestmark = pytest.mark.usefixtures("without_bootstrap")
SECRET, NUMBER = "Patient Zero", 8_675_309.25
ROWS = DATA[:240].assign(name=SECRET, record=NUMBER, **{"blood pressure": DATA.o})
NEW = DATA[300:306].assign(**{"blood pressure": DATA.o})
PLAIN_IMPORTS = {"numpy", "builtins", "copyreg", "pkgutil", "logitgof"}


def imports_of(pickled):
    """Opening it shows the top level. Nothing may hide in a nested pickle."""
    found = set()

    class Listing(pickle.Unpickler):
        def find_class(self, module, name):
            found.add(module.split(".")[0])
            return super().find_class(module, name)

    Listing(io.BytesIO(pickled)).load()
    nested = [one for _, one, _ in pickletools.genops(pickled) if isinstance(one, bytes)]
    assert not [one for one in nested if one[:2] in (b"\x80\x04", b"\x80\x05") and one[-1:] == b"."]
    return found


needs_patsy = pytest.mark.skipif(
    os.environ.get("SM_FORMULA_ENGINE") == "formulaic",
    reason="formulaic keeps nothing of the scope in which a formula was read",
)


def sealed(value):
    pickled = pickle.dumps(value)
    assert SECRET.encode() not in pickled and np.float64(NUMBER).tobytes() not in pickled
    return pickled


def reopened(model):
    pickled = sealed(model)
    assert imports_of(pickled) <= PLAIN_IMPORTS and __file__.encode() not in pickled
    return pickle.loads(pickled)


def assert_predicts_alike(model, other):
    assert np.asarray(other.predict(NEW)) == approx(np.asarray(model.predict(NEW)), abs=1e-6)


def test_stored_models_hold_plain_data_and_open_in_a_fresh_process(tmp_path):
    models = {
        name: one.fit("ns(x, 2) + z * g", offset=None if "choice" in one.response else "o")
        for name, one in REGRESSIONS.items()
    }
    some = DATA[["y", "z", "lab", "id"]]
    models["firth"] = fit("y ~ . - id", some, penalty="firth", subset="id > 9")
    models["refined"] = refine("y ~ x + z", DATA).model
    # The copies share their knots, and the first lacks the baseline level.
    copies = [DATA.assign(g=DATA.g.replace("a", "b")), DATA.assign(x=DATA.x + DATA.o**2)]
    for name in "binomial", "ordinal", "matched":
        models[f"imputed {name}"] = REGRESSIONS[name].fit("ns(x, 2) + z + g", data=copies)
    texts = {
        name: [str(model), model.predict(DATA[:6], interval=True).to_string(), str(model.effects())]
        for name, model in models.items()
    }
    pickled = pickle.dumps((models, texts, DATA[:6].to_dict("list")))
    assert imports_of(pickled) <= PLAIN_IMPORTS - {"logitgof"}
    (path := tmp_path / "models.pickle").write_bytes(pickled)
    script = (
        "import pickle, sys\n"
        "models, texts, new = pickle.load(open(sys.argv[1], 'rb'))\n"
        "for name, m in models.items():\n"
        "    found = [str(m), m.predict(new, interval=True).to_string(), str(m.effects())]\n"
        "    assert found == texts[name], (found, texts[name])\n"
    )
    subprocess.run([sys.executable, "-c", script, path], check=True)
    for twin in copy.copy(models["mixed"]), copy.deepcopy(models["mixed"]):
        assert twin.aic == approx(models["mixed"].aic)


@pytest.mark.parametrize("name", MODELS)
def test_a_fit_for_statsmodels_is_plain_data_too(name):
    try:
        result = MODELS[name].build().to_statsmodels()
    except InfeasibleTestError:
        assert name == "classes" or not MODELS[name].is_in_statsmodels
        return
    pickled = pickle.dumps(result)
    assert imports_of(pickled) <= {*PLAIN_IMPORTS, "statsmodels"}
    again = pickle.loads(pickled)
    assert np.asarray(again.conf_int()) == approx(np.asarray(result.conf_int()), rel=1e-6)
    assert again.notes == result.notes and type(again._results) is type(result._results)
    with pytest.raises(InputError, match="cannot be removed"):
        result.save(io.BytesIO(), remove_data=True)


@pytest.mark.parametrize("name", REGRESSIONS)
def test_no_route_stores_another_column(name):
    d = ROWS
    case = REGRESSIONS[name]
    formula = f"{case.response} ~ I(z - d.z.mean()) + np.log(x){case.own_terms}"
    report = goodness_of_fit(formula, d, **case.options)
    str(report), report.model.effects(by="g"), report.predict(NEW)
    assert_predicts_alike(report.model, reopened(report.model))
    assert_predicts_alike(report, pickle.loads(sealed(report)))
    sealed([*report.tests.values(), report.summary(), report.coefficients()])
    if case.is_in_statsmodels:
        assert_predicts_alike(report, pickle.loads(sealed(report.to_statsmodels())))


def test_nor_do_the_other_objects():
    d = ROWS
    better = refine("y ~ x + I(z - d.z.mean())", d, covariates="o")
    small, large = (smf.logit(f"y ~ {terms}", d).fit(disp=0) for terms in ("z", "z + x"))
    handed = goodness_of_fit(small).to_statsmodels()
    str(better), sealed([better, validate(better, folds=3), LikelihoodRatioTest(small, large)])
    sealed([handed, handed.model, handed.get_influence(), goodness_of_fit("y ~ z", [d, d.copy()])])
    sealed([DiscriminantTest.from_formula("y ~ I(z - d.z.mean())", d)])
    sealed([KruskalWallisTest.from_formula("z ~ g", d), MultinomialTest.from_formula("~ g", d)])
    some = d[["y", "z", "name", "stratum"]]
    for formula in "y ~ . - name - stratum", "y ~ z + name - name + (1 | stratum)":
        assert_predicts_alike(model := fit(formula, some), reopened(model))
    assert SECRET.encode() in pickle.dumps(fit("y ~ name", d.assign(name=d.name + d.g)))


def test_a_stored_report_can_still_try_its_covariates():
    report = pickle.loads(sealed(goodness_of_fit("y ~ z", ROWS, covariates="x")))
    better = refine(report)
    assert "x" in better.formula and validate(better, folds=3, n_jobs=2).gain.estimate > 0


@pytest.mark.parametrize("kind", ["GLM", "Logit", "OrderedModel"])
def test_a_formula_that_only_statsmodels_reads_keeps_only_its_columns(kind):
    result = FITS[kind].from_formula('Q("blood pressure") + center(z) + C(g)', ROWS)
    report = goodness_of_fit(result)
    model = reopened(report.model)
    assert_predicts_alike(report, model)
    assert model.effects().estimate.tolist() == approx(report.model.effects().estimate.tolist())
    assert_predicts_alike(report, pickle.loads(sealed(report.to_statsmodels())))
    assert_predicts_alike(report, pickle.loads(sealed(report)))


def callers_variables():
    d, column, settings = ROWS, "z", SimpleNamespace(cut=0.3, owner=SECRET)
    columns, scores = {"z": d.z, "name": d.name}, {"a": 0, "b": 1, "c": 5}

    def centred(x, scale=2):
        return (x - d[column].mean()) / scale

    def named(x):
        return x.rename(x.name) - d.z.min()

    def halved(x, times=2):
        return x if times == 0 else halved(x / 2, times - 1)

    limits, points = {"cuts": [0, 1], "cap": NEW.x.max() + 99}, defaultdict(int, b=1, c=2)
    bands, groups = [(-9, 0, "low"), (0, 9, "high")], {"ab": ["a", "b"], "c": ["c"]}

    class Config:
        CUT = 0.2

    def banded(x):
        return x.map(lambda v: next(name for low, high, name in bands if low < v <= high))

    def grouped(g):
        return g.map({level: name for name, levels in groups.items() for level in levels})

    def dropping(x):
        return x - d.drop(columns="name").z.mean()

    def capped(x):
        return np.minimum(x, limits.get("cap", np.inf))

    return {
        **locals(),
        "norm": stats.norm,
        "expit": special.expit,
        "special": special,
        "scaled": partial(centred, scale=settings.cut),
        "squared": np.vectorize(lambda x: x * x),
        "contrast": patsy.Treatment("b"),
        "coding": np.array([[1, 0], [0, 1], [-1, -2]]),
        "arrow": pd.Series([0.5, 1.5], dtype="float64[pyarrow]"),
        "cr": patsy.cr,
    }


def fitted_with(scope, terms, build="fit(formula, rows)"):
    given = {"fit": fit, "smf": smf, "formula": f"y ~ {terms}", "rows": ROWS}
    return eval(build, scope | given)


@pytest.mark.parametrize(
    "terms",
    [
        "centred(z)",
        "named(z)",
        "halved(z)",
        "scaled(z)",
        "squared(z)",
        "expit(z) + special.erf(x)",
        "I(z > settings.cut)",
        "I(z - columns['z'].max())",
        "I(z - len(d))",
        "g.map(scores)",
        "z.map(lambda v: v * settings.cut)",
        "C(g, contrast)",
        "C(g, coding)",
        "I(z - arrow.mean())",
        "cr(z, df=3) - 1",
        "banded(z) + grouped(g)",
        "dropping(z)",
        "I(z > Config.CUT)",
        "norm.cdf(z)",
    ],
)
def test_a_callers_variables_are_cut_down_and_still_code_new_rows(terms):
    model = fitted_with(callers_variables(), terms)
    assert_predicts_alike(model, reopened(model))


def test_settings_that_no_fitted_row_needs_are_kept():
    model = fitted_with(callers_variables(), "capped(x) + g.map(points)")
    again, far = reopened(model), {"x": [1e4, 1.0], "g": ["b", "unseen"]}
    assert special.logit(again.predict(far)).tolist() == approx(
        special.logit(model.predict(far)).tolist()
    )


@needs_patsy
def test_a_report_drops_a_column_that_its_function_names_by_chance():
    for build in "formula, rows", "smf.logit(formula, rows).fit(disp=0)":
        scope = callers_variables() | {"goodness_of_fit": goodness_of_fit}
        report = fitted_with(scope, "named(z)", f"goodness_of_fit({build})")
        assert_predicts_alike(report, pickle.loads(sealed(pickle.loads(sealed(report)))))


def test_imputed_copies_whose_function_has_changed_are_refused():
    def over(x):
        return x > cut

    cut = 0
    model = fit("y ~ over(z) + o", [ROWS, ROWS.assign(o=ROWS.o + ROWS.w)])
    assert_predicts_alike(model, reopened(model))
    cut = 1
    with pytest.raises(InputError, match="no longer gives the values"):
        pickle.dumps(model)


def test_a_stored_report_gives_the_same_advice_and_its_refinement_is_stored():
    report = goodness_of_fit("hits / 10 ~ np.log(x) + z", ROWS)
    assert "overdispersion" in pickle.loads(sealed(report)).diagnosis == report.diagnosis
    ratings = ROWS.assign(k=np.where(ROWS.k == 0, 0, 1 + (ROWS.o > 0)))
    better = refine("k ~ np.log(x) + o", ratings, family="ordinal")
    assert "nominal(" in pickle.loads(sealed(better)).formula


@needs_patsy
def test_those_of_a_statsmodels_formula_are_too():
    build = "fit(smf.logit(formula, rows).fit(disp=0))"
    model = fitted_with(callers_variables(), 'named(z) + Q("blood pressure")', build)
    assert_predicts_alike(model, reopened(model))


@pytest.mark.parametrize(
    ("terms", "blamed"),
    [
        ("curve(z)", "'curve'"),
        ("shifted(z)", "'matrix', through 'shifted'"),
        ("locked(z)", "'lock', through 'locked'"),
        ("I(z - d.iloc[:, 1].mean())", "'d'"),
    ],
)
def test_what_cannot_be_cut_down_is_refused_by_name(terms, blamed):
    matrix, lock = ROWS[["z", "record"]].to_numpy(), threading.Lock()
    scope = {
        "d": ROWS,
        "curve": interpolate.CubicSpline([-9, 0, 9], [0, 1, 5]),
        "shifted": lambda z: z - matrix[:, 0].mean(),
        "locked": lambda z: z + lock.locked(),
    }
    model = fitted_with(scope, terms)
    with pytest.raises(InputError, match=f"cannot be stored.*{blamed}"):
        pickle.dumps(model)
    assert copy.deepcopy(model).aic == model.aic
    assert validate(model, folds=2, n_resamples=1, n_jobs=2).to_frame().estimate.auc > 0.4


def test_a_column_of_a_callers_matrix_is_stored_by_its_values():
    model = fitted_with({"matrix": ROWS[["z", "record"]].to_numpy()}, "matrix[:, 0] + x")
    assert reopened(model).coefficients().to_numpy() == approx(model.coefficients().to_numpy())


def in_another_python(model, monkeypatch):
    pickled = sealed(model)
    monkeypatch.setattr("logitgof.inputs.plain._functions._THIS_PYTHON", "another")
    monkeypatch.setattr("logitgof.inputs.plain._functions.marshal", None)
    return pickle.loads(pickled)


@pytest.mark.parametrize("terms", ["centred(z)", "halved(z)", "scaled(z) + squared(x)"])
def test_another_python_compiles_the_source(terms, monkeypatch):
    model = fitted_with(callers_variables(), terms)
    assert_predicts_alike(model, in_another_python(model, monkeypatch))


@pytest.mark.parametrize("name", REGRESSIONS)
def test_without_its_function_a_model_does_all_that_does_not_need_it(name, monkeypatch):
    case = REGRESSIONS[name]
    formula = f"{case.response} ~ ns(typed(x), 2) + z{case.own_terms}"
    scope = {"typed": eval("lambda x: x ** 0.5"), "fit": fit, "options": case.options}
    rows = ROWS.assign(x=ROWS.x.mask(ROWS.index == 5))
    model = eval("fit(formula, rows, **options)", scope | {"formula": formula, "rows": rows})
    again = in_another_python(model, monkeypatch)
    assert str(again) == str(model) and str(again.effects("z")) == str(model.effects("z"))
    assert np.asarray(again.predict(ROWS[6:18])) == approx(np.asarray(model.predict(ROWS[6:18])))
    assert goodness_of_fit(again).pvalue == approx(goodness_of_fit(model).pvalue)
    with pytest.raises(InputError, match=r"needs 'typed'.*another Python"):
        again.predict(NEW)


def test_a_module_that_is_gone_or_has_changed_is_named(tmp_path, monkeypatch):
    (tmp_path / "lab_tools.py").write_text("def band(x):\n    return (x > 0).map(str)\n")
    monkeypatch.syspath_prepend(tmp_path)
    tools = __import__("lab_tools")
    model = fitted_with({"band": tools.band}, "C(band(z), Sum) + x")
    pickled = sealed(model)
    assert_predicts_alike(model, pickle.loads(pickled))
    for change, reason in (
        (lambda: setattr(tools, "band", lambda x: (x > 1).map(str)), "no longer gives"),
        (lambda: monkeypatch.setitem(sys.modules, "lab_tools", None), "lab_tools"),
    ):
        change()
        again = pickle.loads(pickled)
        assert str(again) == str(model)
        with pytest.raises(InputError, match=f"needs 'band'.*{reason}"):
            again.predict(NEW)


LABELS = {
    "periods": pd.period_range("2020", periods=3, freq="Q"),
    "years": pd.period_range("2020", periods=3, freq="Y"),
    "zoned": pd.date_range("2020-03-28", periods=3, tz="Europe/Berlin"),
    "offset": pd.date_range("2020", periods=3, tz=dt.timezone(dt.timedelta(hours=5.5))),
    "dates": [dt.date(2020, 1, day) for day in (1, 2, 3)],
    "durations": pd.to_timedelta([1, 2, 3], "D"),
    "bands": pd.interval_range(0, 3),
    "decimals": [Decimal(one) for one in ("0.1", "0.2", "0.5")],
    "identifiers": [UUID(int=one) for one in range(3)],
    "arrow": pd.array(list("abc"), "string[pyarrow]"),
    "nullable": pd.array([1, 2, 3], "Int8"),
}


@pytest.mark.parametrize("kind", LABELS)
def test_labels_of_any_type_are_levels_groups_and_an_index(kind):
    labels = pd.Series(LABELS[kind]).take(np.arange(240) % 3).array
    rows = ROWS.assign(level=labels).set_index([pd.Index(labels, name="when"), "id"])
    for formula in "y ~ z + C(level)", "y ~ z + (1 | level)":
        model = fit(formula, rows)
        again = reopened(model)
        assert str(again) == str(model) and list(again.predict().index) == list(rows.index)
        assert again.predict(rows[:5]).tolist() == approx(model.predict(rows[:5]).tolist())


def test_labels_of_an_unknown_type_are_refused():
    with pytest.raises(InputError, match="holds a object"):
        pickle.dumps(fit("y ~ z", ROWS.set_axis([object() for _ in range(240)])))


def test_a_recalibration_still_takes_probabilities():
    model = fit(MODELS["predictions"].build().to_statsmodels())
    assert reopened(model).predict([0.2]).item() == approx(model.predict([0.2]).item())


def test_a_later_format_is_refused():
    model = reopened(fit("y ~ z", ROWS))
    vars(model)["_plain"]["format"] += 1
    with pytest.raises(InputError, match="later release"):
        model.coefficients()
