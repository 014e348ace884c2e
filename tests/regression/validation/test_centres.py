import matplotlib.pyplot as plt
import numpy as np
import pytest
from pytest import approx
from sklearn.metrics import roc_auc_score

from logitgof import GoodnessOfFit, InputError, fit, validate
from tests.models.cases import DATA, REGRESSIONS

CLINICS = DATA.assign(clinic=np.array(["north", "east", "south"])[np.minimum(DATA.stratum // 6, 2)])


def test_each_centre_is_judged_as_a_second_cohort_would_be():
    checked = validate("y ~ log(x) + z", CLINICS, folds="clinic")
    areas, weights = [], []
    for clinic, rows in CLINICS.groupby("clinic"):
        p = fit("y ~ log(x) + z", CLINICS.drop(rows.index)).predict(rows)
        wanted = GoodnessOfFit.from_predictions(rows.y, p).performance().drop(columns="std_error")
        table = checked.by_fold[checked.by_fold.fold == clinic].set_index("measure")
        assert table.drop(columns="fold").to_numpy() == approx(wanted.to_numpy(), abs=1e-4)
        areas.append(roc_auc_score(rows.y, p))
        weights.append(len(rows) * rows.y.var(ddof=0))
    assert checked.to_frame().estimate.auc == approx(np.average(areas, weights=weights))
    by_site = GoodnessOfFit.from_predictions(
        CLINICS.y, checked.predictions, covariates=CLINICS[["clinic"]]
    )
    for by in "clinic", CLINICS.clinic:
        assert by_site.performance(by=by).low.tolist() == approx(
            checked.by_fold.low.tolist(), abs=1e-4
        )
    assert [label.get_text() for label in checked.plot()[1].get_yticklabels()] == [
        "east",
        "north",
        "south",
    ]
    plt.close("all")


@pytest.mark.parametrize("name", REGRESSIONS)
def test_every_model_leaves_out_a_centre_from_two_up(name):
    model = REGRESSIONS[name].fit(data=CLINICS)
    table = validate(model, folds=CLINICS.clinic == "south").by_fold.query("measure == 'auc'")
    assert table.fold.tolist() == [False, True]
    assert ((table.low > 0.5) & (table.low < table.estimate) & (table.estimate < table.high)).all()


@pytest.mark.parametrize("argument", ["folds", "cluster"])
def test_a_centre_with_one_outcome_has_no_auc_and_says_so(argument):
    data = DATA.assign(site=DATA.stratum // 5, y=DATA.y * (DATA.stratum >= 5))
    checked = validate("y ~ z", data, **{argument: "site"})
    areas = checked.by_fold.query("measure == 'auc'")
    assert len(areas) == 5 and areas.estimate.isna().sum() == 1 == areas.low.isna().sum()
    assert "Only one outcome occurs in" in str(checked.by_fold)
    assert checked.to_frame().estimate.auc > 0.55


@pytest.mark.parametrize(
    ("formula", "options", "cause"),
    [
        ("y ~ z", {"folds": "y"}, "is the outcome"),
        ("y ~ z + clinic", {"folds": "clinic"}, "is a term"),
        ("y ~ z", {"folds": "g", "cluster": "id"}, "several centres"),
        ("y ~ z", {"folds": ["a"] * 600}, "one centre"),
        ("y ~ z", {"folds": CLINICS.clinic.where(CLINICS.index > 0)}, "missing in row 0"),
        ("y ~ z", {"folds": "clinic", "method": "bootstrap"}, "folds"),
    ],
)
def test_centres_that_cannot_be_left_out(formula, options, cause):
    with pytest.raises(InputError, match=cause):
        validate(formula, CLINICS, **options)
