"""Values come back from plain data as they were."""

import datetime as dt
import enum
import re
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

from logitgof.inputs.plain import from_plain, to_plain


class Arm(enum.Enum):
    CONTROL, TREATED = "control", "treated"


def test_containers_of_any_labels_come_back_equal():
    values = {
        (1, "a"): {Arm.TREATED},
        "when": [dt.time(9, 30), range(3), pd.Timestamp("2020-03-29 03:00", tz="Europe/Berlin")],
        2: [1j, Fraction(1, 3), re.compile("a+", re.I), pd.Period("2020-02", "M")],
    }
    assert from_plain(to_plain(values)) == values


@pytest.mark.parametrize("kind", ["Int16", "Float64", "boolean", "category", "float32"])
def test_a_column_keeps_its_type_and_its_gaps(kind):
    column = pd.Series([1, np.nan, 0], pd.Index(list("abc"), name="id"), name="x").astype(kind)
    pd.testing.assert_series_equal(from_plain(to_plain(column)), column)
