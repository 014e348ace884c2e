"""How long a user waits: the printed report and `refine` on sixty public models of every design."""

import warnings

import pandas as pd

from benchmarks import advice_models, categories, mixed, public_models
from benchmarks.public_models import load
from benchmarks.speed import seconds
from logitgof import fit, goodness_of_fit, refine

ORDINAL, MULTINOMIAL = {"family": "ordinal"}, {"family": "multinomial"}
SURVEY = {"cluster": "psu", "sampling_strata": "stratum", "sampling_weights": "dweight"}
# Package, item, formula and options, for the designs that no other study lists.
OTHERS = {
    "clustered": [
        ("geepack", "ohio", "resp ~ age + smoke", {"cluster": "id"}),
        ("geepack", "respiratory", "outcome ~ treat + baseline + age + sex", {"cluster": "id"}),
        ("mlmRev", "Contraception", "use ~ age + urban + livch", {"cluster": "district"}),
        ("MASS", "bacteria", "y ~ trt + week", {"cluster": "ID"}),
    ],
    "survey": [
        ("stevedata", "ESS10NO", "polint ~ agea + female + eduyrs", SURVEY),
        ("stevedata", "mm_nhis", "hi ~ age + fml + yedu + empl", {"sampling_weights": "perweight"}),
    ],
    "clustered ratings": [
        (
            "multgee",
            "arthritis",
            "y ~ factor(trt) + factor(time) + baseline + age",
            ORDINAL | {"cluster": "id"},
        ),
        (
            "multgee",
            "arthritis",
            "y ~ factor(trt) * factor(time) + factor(baseline)",
            ORDINAL | {"cluster": "id"},
        ),
        ("multgee", "housing", "y ~ factor(time) * sec", MULTINOMIAL | {"cluster": "id"}),
        ("geepack", "koch", "y ~ trt + day", ORDINAL | {"cluster": "id"}),
        ("ordinal", "soup", "SURENESS ~ PROD + SOUPTYPE + COLD", ORDINAL | {"cluster": "RESP"}),
    ],
    "mixed ratings": [
        ("ordinal", "wine", "rating ~ temp + contact + (1 | judge)", ORDINAL),
        ("multgee", "arthritis", "y ~ factor(time) + trt + baseline + (1 | id)", ORDINAL),
        ("geepack", "koch", "y ~ trt + day + (1 | id)", ORDINAL),
    ],
    "matched": [
        ("datasets", "infert", "case ~ spontaneous + induced + strata(stratum)", {}),
        ("AER", "TravelMode", "choice ~ mode + wait + gcost + travel + strata(individual)", {}),
        ("survival", "retinopathy", "status ~ trt + risk + strata(id)", {}),
    ],
    "bioassay": [
        ("drc", "finney71", "affected / total ~ log(dose)", {"background": True}),
        ("drc", "selenium", "dead / total ~ factor(type) + log(conc)", {"background": True}),
        ("drc", "earthworms", "(total - number) / total ~ log(dose)", {"background": True}),
        ("aod", "orob2", "y / n ~ seed * root", {"dispersion": "williams"}),
        ("robustbase", "carrots", "success / total ~ logdose + block", {"dispersion": "pearson"}),
    ],
    "in time or space": [
        (
            "DAAG",
            "frogs",
            "pres.abs ~ log(distance) + meanmin",
            {"coordinates": ["easting", "northing"]},
        ),
        ("Ecdat", "Garch", "I(ddm > 0) ~ bp + cd + day", {"time": "date"}),
    ],
}


def models():
    """Yield each model's design, package, item, formula and options."""
    for package, item, formula, *subset in public_models.PUBLIC[::2]:
        if not subset:
            yield "small", package, item, formula, {}
    for model in advice_models.MODELS[::2]:
        yield "large", *model, {}
    for *model, family in categories.MODELS[::2]:
        yield family, *model, {"family": family}
    for model in mixed.PUBLIC[:6]:
        yield "mixed", *model, {}
    for design, listed in OTHERS.items():
        for model in listed:
            yield design, *model


def timed(formula, data, options):
    """A fit is timed with its table of coefficients, as `fit` alone leaves most of its work."""

    def printed(call):
        return seconds(lambda: str(call(formula, data, **options)), repeat=2)

    unit = seconds(lambda: fit(formula, data, **options).coefficients(method="wald"))
    report, search = (
        printed(goodness_of_fit),
        seconds(lambda: refine(formula, data, **options), repeat=1),
    )
    return {
        "fit s": unit,
        "report s": report,
        "report fits": report / unit,
        "refine s": search,
        "refine fits": search / unit,
    }


def main():
    rows = {}
    for design, package, item, formula, options in models():
        with warnings.catch_warnings(action="ignore"):
            rows[design, item, formula[-28:]] = timed(formula, load(package, item), options)
    table = pd.DataFrame(rows).T
    print(table.round(3).to_string(), table.agg(["count", "median", "max"]).round(2), sep="\n")
    for job in "report", "refine":
        print(
            f"The ten slowest, by {job}:\n{table.nlargest(10, f'{job} fits').round(2).to_string()}"
        )
