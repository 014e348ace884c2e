"""Rows in time, space or groups: their residuals, their neighbours, and blocks. Private."""

from logitgof.dependence._analysis import DependenceAnalysis
from logitgof.dependence._blocks import FEWEST_BLOCKS, Blocks, blocks_of
from logitgof.dependence._neighbours import Layout
from logitgof.dependence._pairs import PairLaw, pair_ratios
from logitgof.dependence._places import Places, read_places
from logitgof.dependence._plots import plot_correlogram, plot_group_totals
from logitgof.dependence._residuals import (
    IndependentRows,
    Outcomes,
    RefittedRows,
    RowResiduals,
    Scoring,
)

__all__ = [
    "FEWEST_BLOCKS",
    "Blocks",
    "DependenceAnalysis",
    "IndependentRows",
    "Layout",
    "Outcomes",
    "PairLaw",
    "Places",
    "RefittedRows",
    "RowResiduals",
    "Scoring",
    "blocks_of",
    "pair_ratios",
    "plot_correlogram",
    "plot_group_totals",
    "read_places",
]
