"""Store models in one environment, and check them in another: stored.py store|open FILE."""

import pickle
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

from logitgof import fit, goodness_of_fit

SAMPLES = Path(__file__).parents[1] / "tests" / "reference"


def study(rows, seed):
    draws = np.random.RandomState(seed)  # Its stream is the same in every NumPy.
    data = pd.DataFrame(
        {
            "x": draws.lognormal(size=rows),
            "blood pressure": draws.normal(size=rows),
            "arm": draws.choice(["a", "b"], rows),
            "quarter": pd.period_range("2020", periods=3, freq="Q").take(np.arange(rows) % 3),
            "year": pd.period_range("2020", periods=2, freq="Y").take(np.arange(rows) % 2),
            "clinic": np.arange(rows) % 40,
        },
        pd.date_range("2020-03-28", periods=rows, tz="Europe/Berlin"),
    )
    grade = np.digitize(np.log(data.x) + draws.logistic(size=rows), [-1, 1])
    return data.assign(y=1 * (grade > 0), grade=grade)


def models():
    data = study(240, 0)
    cuts = pd.Series([0.5, 1.5], dtype="float64[pyarrow]")  # noqa: F841

    def per10(x):
        return np.sqrt(x) / 10

    reports = {
        "modules": goodness_of_fit("y ~ np.log(x) + arm", data),
        "functions": goodness_of_fit("y ~ per10(x) + I(x > cuts.mean())", data),
        "periods": goodness_of_fit("y ~ C(quarter) + C(year) + I(x - data.x.mean())", data),
        "clusters": goodness_of_fit("y ~ ns(x, 2)", data, cluster="clinic"),
        "ordinal": goodness_of_fit("grade ~ log(x)", data, family="ordinal"),
        "multinomial": goodness_of_fit("grade ~ log(x)", data, family="multinomial"),
        "patsy": goodness_of_fit(smf.logit('y ~ Q("blood pressure")', data).fit(disp=0)),
    }
    return {
        **{name: report.model for name, report in reports.items()},
        **{f"{name}, for statsmodels": one.to_statsmodels() for name, one in reports.items()},
        "mixed": fit("y ~ log(x) + (1 | clinic)", data),
        "imputed": fit("y ~ log(x)", [data, data.assign(x=data.x + 0.1)]),
    }


def numbers(model):
    limits = model.conf_int() if hasattr(model, "conf_int") else model.coefficients()
    assert "another release" not in str(model.summary())
    return np.append(np.asarray(limits, float), np.asarray(model.predict(study(6, 1))))


action, path = sys.argv[1], Path(sys.argv[2])
if action == "store":
    path.write_bytes(pickle.dumps({name: (one, numbers(one)) for name, one in models().items()}))
else:
    for name, (model, wanted) in pickle.loads(path.read_bytes()).items():
        np.testing.assert_allclose(numbers(model), wanted, 1e-4, 1e-7, err_msg=name)
    for name in "5_module", "5_function", "5_time_zone", "4_statsmodels":
        print(pickle.loads((SAMPLES / f"format_{name}.pickle").read_bytes()).summary())
