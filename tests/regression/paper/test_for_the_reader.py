"""What a paper's reader, who has no call to make, needs from its tables."""

import numpy as np
import pytest

from logitgof import fit, refine
from tests.models.cases import DATA


@pytest.mark.usefixtures("without_bootstrap")
def test_footnotes_keep_the_cautions_and_name_no_call():
    data = DATA.assign(z=DATA.z.where(DATA.index % 5 > 0))
    model = refine("y ~ I(x^3) + z + g", data, max_steps=0).model
    assert "refine()" in " ".join(model.notes) and "impute" in " ".join(model.notes)
    chosen = refine("y ~ x + z + g", data, max_steps=1).model
    for table, caution in (model.table(), "verdict rejects"), (chosen.table(), "chose the terms"):
        notes = " ".join(table.notes)
        assert caution in notes and "Dropped 120 rows" in notes
        assert "()" not in notes and "impute" not in notes


def test_subgroups_say_whether_their_effects_are_adjusted():
    data = DATA.assign(arm=DATA.z > 0)
    crude, adjusted = (
        str(fit(formula, data).subgroups("arm", "g", scale="ratio"))
        for formula in ("y ~ arm", "y ~ arm + log(x)")
    )
    assert "djusted risk" not in crude and "adjusted for x" not in crude
    assert "Adjusted risk ratio" in adjusted and "adjusted for x," in " ".join(adjusted.split())
    assert "standardisation" in crude


def test_a_curve_alone_has_its_events_named():
    assert "Events/total" in str(fit("y ~ log(x)", DATA).table())
    assert "Events/total" not in str(fit("lab ~ log(x)", DATA, family="ordinal").table())


def test_every_level_of_a_mixed_model_is_counted():
    model = fit("y ~ z + (1 | stratum) + (1 | id)", DATA)
    words = "600 rows in 100 groups of id and 25 groups of stratum"
    assert words in model.methods_text() and words in " ".join(model.table().notes)


def test_a_remote_limit_ends_in_an_arrow():
    table = fit("y ~ z + g", DATA).table()
    (points,) = table._forest.series.values()
    points[1, 1] = 1e-48
    ax = table.plot()
    assert ax.get_xlim()[0] > 0.1 and np.sum([line.get_marker() == "<" for line in ax.lines]) == 1
