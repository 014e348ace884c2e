"""The picture of a benchmark dose."""

from typing import TYPE_CHECKING

import numpy as np

from logitgof.core import axes_or_new, legend_below, literal
from logitgof.models import plot_observed
from logitgof.regression.benchmark._profiles import Profiles

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Doses that span a larger factor get an axis that is logarithmic above the lowest.
_WIDEST_LINEAR_SPAN = 50
_CURVE_POINTS = 300


def plot_benchmark_dose(
    profiles: Profiles,
    best_curve: int,
    doses: tuple[float, float, float],
    names: tuple[str, str],
    ax: "Axes | None",
) -> "Axes":
    """`doses` holds the BMD, BMDL and BMDU, and `names` those of the dose and the best curve."""
    ax, assay = axes_or_new(ax), profiles.assay
    estimate, low, high = doses
    dose_name, curve_name = names
    lowest = assay.doses[assay.doses > 0].min()
    top = max(assay.doses.max(), np.nan_to_num(estimate), 1.1 * np.nan_to_num(low, posinf=0))
    grid = np.union1d(np.linspace(0, top, _CURVE_POINTS), np.geomspace(lowest / 100, top))
    if assay.doses.max() > _WIDEST_LINEAR_SPAN * lowest:
        ax.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(lowest)), linscale=0.5)
        ax.xaxis.set_major_formatter("{x:g}")
    with np.errstate(all="ignore"):
        risks = assay.risks(profiles.best.curves, profiles.best.points, grid)
    for line in ax.plot(grid, np.delete(risks, best_curve, axis=0).T, color="0.7", lw=0.8)[:1]:
        line.set_label("other curves")
    ax.plot(grid, risks[best_curve], "C0", label=f"best fit: {curve_name}")
    shares, label = assay.events / assay.trials, "observed, 95% interval"
    plot_observed(ax, assay.doses, shares, assay.trials, 0.95, color="k", label=label)
    _, edge = ax.set_xlim(ax.get_xlim())
    label = f"BMDL {low:.3g} to BMDU {high:.3g}"
    ax.axvspan(min(low, edge), min(high, edge), color="C3", alpha=0.12, lw=0, label=label)
    if np.isfinite(estimate):
        ax.axvline(estimate, color="C3", ls=":", label=f"BMD {estimate:.3g}")
    ax.set(xlabel=literal(dose_name), ylabel="proportion", title="Benchmark dose")
    legend_below(ax)
    return ax
