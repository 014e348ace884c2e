"""How often 95% intervals cover: effects, effects after refining, and the hard designs."""

import numpy as np
import pandas as pd
from scipy import special, stats

from benchmarks.levels import DATA_SETS, repeated, show_size
from logitgof import fit, goodness_of_fit, refine

SCALES = "odds_ratio", "difference", "ratio", "slope"
NODES, MASSES = np.polynomial.hermite_e.hermegauss(31)
MASSES = MASSES / MASSES.sum()


def covers(row, truth):
    return 1.0 * (row.low <= truth <= row.high)


def show(name, found):
    shares = "  ".join(f"{column} {100 * share:.1f}" for column, share in found.mean().items())
    print(f"{name:56}{shares}  of {len(found)}", flush=True)


def logistic_errors(rng, clusters, correlation, shape=()):
    """Each is logistic, and those of a cluster share a part of their normal scores."""
    shared = rng.normal(size=(clusters.max() + 1, *shape))[clusters]
    own = rng.normal(size=shared.shape)
    return stats.norm.cdf(correlation**0.5 * shared + (1 - correlation) ** 0.5 * own)


def drawn_effect(rng, design):
    """Return data, a formula, options, and the last outcome's true risk at any x and z."""
    rows = 600
    data = pd.DataFrame({"x": rng.normal(size=rows), "z": rng.gamma(2, 0.5, rows)})
    data["id"] = np.arange(rows) // 12
    formula, options, noise = "y ~ x + z", {}, special.logit(rng.random(rows))

    def eta(x, z):
        return 0.6 * x + 0.8 * z - 1

    def risk(x, z):
        return special.expit(eta(x, z))

    if design == "clusters":
        noise, options = special.logit(logistic_errors(rng, data.id, 0.3)), {"cluster": "id"}
    if design == "survey":
        data["w"], data["stratum"] = rng.lognormal(0, 0.4, rows), data.id // 5
        options = {"cluster": "id", "sampling_strata": "stratum", "sampling_weights": "w"}
    latent = eta(data.x, data.z) + noise
    data["y"] = 1 * (latent > 0)
    if design == "ordinal":
        data["y"], options = np.digitize(latent, [-1.5, 0]), {"family": "ordinal"}
    if design == "multinomial":
        data["y"] = np.where(latent > 0, 2, rng.integers(2, size=rows))
        options = {"family": "multinomial"}
    if design == "matched":
        data["y"] = 1 * (latent + rng.normal(size=50)[data.id] > 0)
        formula += " + strata(id)"
    if design == "mixed":
        data["y"] = 1 * (latent + rng.normal(size=50)[data.id] > 0)
        formula = formula + " + (1 | id)"
        return (
            data,
            formula,
            options,
            lambda x, z: special.expit(np.add.outer(eta(x, z), NODES)) @ MASSES,
        )
    if design == "background":
        data["y"], options = 1 * ((latent > 0) | (rng.random(rows) < 0.1)), {"background": 0.1}
        return data, formula, options, lambda x, z: 0.1 + 0.9 * risk(x, z)
    if design == "dispersion":
        p = risk(data.x, data.z)
        data["y"] = rng.binomial(20, rng.beta(9 * p, 9 * (1 - p)))
        data, options = data[:30], {"trials": 20, "dispersion": "pearson"}
    return data, formula, options, risk


def effect_trial(rng, design):
    """A survey's truth is that of the population, and the others' that of their own rows."""
    data, formula, options, risk = drawn_effect(rng, design)
    x, z = data.x.to_numpy(), data.z.to_numpy()
    if design == "survey":
        x, z = rng.normal(size=100_000), rng.gamma(2, 0.5, 100_000)
    low, high, model = risk(0, z).mean(), risk(1, z).mean(), fit(formula, data, **options)
    slope = np.mean(risk(x + 1e-4, z) - risk(x - 1e-4, z)) / 2e-4
    truths = dict(zip(SCALES, [np.exp(0.6), high - low, high / low, slope], strict=True))
    found = {
        scale: covers(
            model.effects("x", None if scale == "slope" else [0, 1], scale=scale).iloc[-1],
            truths[scale],
        )
        for scale in SCALES[: 1 if design == "matched" else None]
    }
    return (
        found
        if design == "matched"
        else found | {"mean": covers(model.means("x", [1]).iloc[-1], high)}
    )


def confounded(rng, strength):
    """The exposure depends on a curve in age, which the first formula leaves out."""
    age = rng.normal(size=1000)
    exposed = rng.binomial(1, special.expit(0.7 * (age**2 - 1)))
    eta = -1 + 0.5 * age + strength * age**2
    data = {
        "age": age,
        "exposed": exposed,
        "y": rng.binomial(1, special.expit(eta + 0.5 * exposed)),
    }
    truth = np.mean(special.expit(eta + 0.5) - special.expit(eta))
    models = {
        "given": fit("y ~ exposed + age", data),
        "refined": refine("y ~ exposed + age", data, keep="exposed"),
    }
    return {
        name: covers(fit(one).effects("exposed", scale="difference").iloc[0], truth)
        for name, one in models.items()
    }


def cluster_trial(rng, treated, count, family="binomial"):
    ids = np.repeat(np.arange(count), rng.integers(10, 41, count))
    data = pd.DataFrame({"id": ids, "arm": 1 * (ids < treated), "x": rng.normal(size=len(ids))})
    latent = 0.5 * data.arm + 0.5 * data.x + special.logit(logistic_errors(rng, ids, 0.1))
    data["y"] = np.digitize(latent, [-1, 0.5] if family == "ordinal" else [0.5])
    if family == "multinomial":
        data["y"] = np.where(data.y, 2, logistic_errors(rng, ids, 0.1) < 0.5)
    model = fit("y ~ arm + x", data, cluster="id", family=family)
    return {"covered": covers(model.effects("arm").iloc[-1], np.exp(0.5))}


def choices(rng, people, curve=0.0):
    """Each person makes ten choices between two, and leans to one side in them all."""
    person = np.repeat(np.arange(people), 10)
    price = rng.normal(size=len(person)) + rng.normal(size=people)[person]
    time = rng.normal(size=len(person))
    eta = -0.5 * price + 0.5 * time + curve * time**2
    first = eta + special.logit(logistic_errors(rng, person, 0.4)) > 0
    sides = [
        {"price": price, "time": time, "chosen": 1 * first},
        {"price": 0.0, "time": 0.0, "chosen": 1 * ~first},
    ]
    return pd.concat(
        [pd.DataFrame(side).assign(person=person, task=range(len(person))) for side in sides],
        ignore_index=True,
    )


CHOICES = "chosen ~ price + time + strata(task)"


def choice_trial(rng, people):
    table = fit(CHOICES, choices(rng, people), cluster="person").coefficients()
    return {"covered": covers(table.loc["price"], -0.5)}


def dishes(rng, compounds, doses, repeats, sizes, rho, background=0.0, controls=0):
    """Every compound has an ED50 of 1."""
    dose = np.repeat(np.geomspace(0.25, 4, doses), repeats)
    dose = np.append(dose, [0.0] * bool(controls))
    data = pd.DataFrame(
        {"compound": np.repeat(range(compounds), len(dose)), "dose": np.tile(dose, compounds)}
    )
    p = background + (1 - background) * data.dose**1.5 / (1 + data.dose**1.5)
    p = rng.beta(p * (1 / rho - 1), (1 - p) * (1 / rho - 1)) if rho else p
    n = np.where(data.dose > 0, rng.integers(sizes[0], sizes[1] + 1, len(data)), controls)
    return data.assign(n=n, dead=rng.binomial(n, p), dish=range(len(data)))


def dose_trial(rng, design, options):
    data = dishes(rng, *design)
    has_several = design[0] > 1
    model = fit("dead / n ~ log(dose)" + " * factor(compound)" * has_several, data, **options)
    if not has_several:
        return {"covered": covers(model.effective_dose().iloc[0], 1)}
    return {
        "covered": covers(model.effective_dose(at={"compound": 0}).iloc[0], 1),
        "potency": covers(model.relative_potency("compound").iloc[0], 1),
    }


HARD = {
    "6 of 12 clusters treated": (cluster_trial, 6, 12),
    "15 of 30": (cluster_trial, 15, 30),
    "4 of 20": (cluster_trial, 4, 20),
    "5 of 50": (cluster_trial, 5, 50),
    "ordinal, 6 of 12": (cluster_trial, 6, 12, "ordinal"),
    "multinomial, 5 of 20": (cluster_trial, 5, 20, "multinomial"),
    "choices of 15 people": (choice_trial, 15),
    "choices of 60 people": (choice_trial, 60),
    "4 compounds on 5 dishes, cluster=": (
        dose_trial,
        (4, 5, 1, (50, 50), 0.05),
        {"cluster": "dish"},
    ),
    "4 compounds on 5 dishes, pearson": (
        dose_trial,
        (4, 5, 1, (50, 50), 0.05),
        {"dispersion": "pearson"},
    ),
    "18 equal dishes, pearson": (dose_trial, (1, 6, 3, (30, 30), 0.1), {"dispersion": "pearson"}),
    "24 dishes of 5 to 60, williams": (
        dose_trial,
        (1, 6, 4, (5, 60), 0.1),
        {"dispersion": "williams"},
    ),
    "18 dishes and a background, pearson": (
        dose_trial,
        (1, 6, 3, (40, 40), 0.05, 0.1, 40),
        {"dispersion": "pearson", "background": True},
    ),
    "a background of 0.1, with 10 controls": (
        dose_trial,
        (1, 6, 1, (50, 50), 0, 0.1, 10),
        {"background": True},
    ),
    "a background of 0.05, with 20 controls": (
        dose_trial,
        (1, 6, 1, (100, 100), 0, 0.05, 20),
        {"background": True},
    ),
    "a background of 0.05, with 25 controls": (
        dose_trial,
        (1, 6, 1, (50, 50), 0, 0.05, 25),
        {"background": True},
    ),
    "a background of 0.2, with 50 controls": (
        dose_trial,
        (1, 6, 1, (50, 50), 0, 0.2, 50),
        {"background": True},
    ),
    "a background of 0.1, with no controls": (
        dose_trial,
        (1, 8, 1, (50, 50), 0, 0.1, 0),
        {"background": True},
    ),
}


def choice_verdict(rng, people, curve=0.0):
    return {
        "rejected": goodness_of_fit(CHOICES, choices(rng, people, curve), cluster="person").pvalue
        <= 0.05
    }


def dish_verdict(rng, design, options):
    return {
        "rejected": goodness_of_fit("dead / n ~ log(dose)", dishes(rng, *design), **options).pvalue
        <= 0.05
    }


def effects():
    for design in (
        "independent",
        "clusters",
        "survey",
        "ordinal",
        "multinomial",
        "matched",
        "mixed",
        "background",
        "dispersion",
    ):
        show(design, repeated(effect_trial, design))


def refined():
    for strength in 0, 0.15, 0.3, 0.6:
        show(f"a curve of {strength} age²", repeated(confounded, strength, count=DATA_SETS // 2))


def hard():
    for name, (trial, *arguments) in HARD.items():
        is_profiled = "background" in name
        show(
            name,
            repeated(trial, *arguments, count=DATA_SETS // 2 if is_profiled else 2 * DATA_SETS),
        )


def verdicts():
    for people in 15, 60:
        show_size(
            f"choices of {people} people", repeated(choice_verdict, people, count=2 * DATA_SETS)
        )
    show_size("the same, with a curve", repeated(choice_verdict, 60, 0.3, count=DATA_SETS // 5))
    for name, (_, *arguments) in HARD.items():
        if name[0].isdigit() and "dishes" in name and "compounds" not in name:
            show_size(name, repeated(dish_verdict, *arguments))


def main():
    for part in effects, refined, hard, verdicts:
        part()
