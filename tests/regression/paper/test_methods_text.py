import re

import pytest

import logitgof
from logitgof import fit, goodness_of_fit, validate
from tests.models.cases import DATA, MODELS, REGRESSIONS, report_on

# Each phrase, and the models of which it is true.
PHRASES = {
    "ordinal logistic": {"ordinal", "nominal", "ratings", "mixed ratings"},
    "partial proportional": {"nominal"},
    "multinomial logistic": {"multinomial", "choices"},
    "conditional maximum": {"matched", "choice sets"},
    "mixed-effects": {"mixed", "mixed ratings", "mixed assay"},
    "estimated background": {"background", "dishes", "litters", "mixed assay"},
    "quasi-likelihood": {"dispersed", "dishes"},
    "Williams' weights": {"dishes"},
    "design-based": {"weighted", "survey", "choices"},
    "CR2": {"clustered", "ratings", "choice sets", "litters"},
    "Firth": set(),
    "imputed": set(),
    "chosen on these data": set(),
}


@pytest.mark.parametrize("name", REGRESSIONS)
def test_a_model_says_what_is_true_of_it_and_no_more(name):
    text = REGRESSIONS[name].fit().methods_text().split("\n")[0]
    assert {p for p in PHRASES if p in text} == {p for p in PHRASES if name in PHRASES[p]}
    assert "test" not in text
    assert text.endswith(f"logitgof {logitgof.__version__}.")


@pytest.mark.parametrize("name", MODELS)
def test_a_report_lists_just_the_works_that_it_cites(name):
    paragraph, references = report_on(name).methods_text().split("\n\nReferences\n")
    cited = set(re.findall(r"\(([A-Z][a-zA-Z]+)[^();=]* (\d{4})[;)]", paragraph))
    assert cited == set(re.findall(r"^(\w+) .*?\((\d{4})\)", references, re.M))
    assert "score tests" in paragraph


def test_dropped_rows_a_penalty_a_search_and_a_validation_are_told():
    data = DATA.assign(z=DATA.z.where(DATA.index >= 10))
    text = fit("y ~ z", data, penalty="firth").methods_text()
    assert "590 of the 600 rows" in text
    assert "Firth's penalised" in text
    text = fit("I(y > 0) ~ z", DATA, offset="o", subset="id < 50").methods_text()
    assert all(words in text for words in ("with an offset", "subset has 300", "The event is"))
    refinement = goodness_of_fit("y ~ x + z", DATA).refine()
    assert "np.log(x) in place of x" in refinement.methods_text()
    assert "chosen on these data" in refinement.methods_text()
    assert "3-fold" in validate(fit("y ~ z", DATA), folds=3).methods_text()
