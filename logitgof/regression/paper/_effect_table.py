"""The table that `FittedModel.table` and `FittedModel.subgroups` return."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import pandas as pd

from logitgof.core import noted
from logitgof.documents import Line, TypesetTable
from logitgof.regression.paper._forest import Forest, plot_forest

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class EffectTable(TypesetTable):
    """Effects as a journal sets them. It prints as text, and shows as HTML in a notebook.

    Attributes
    ----------
    notes : tuple of str
        The footnotes. Any caution comes first.
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        header: Sequence[str],
        lines: Sequence[Line],
        notes: Sequence[str],
        forest: Forest,
    ) -> None:
        super().__init__(header, lines, "l" + "r" * (len(header) - 1), notes)
        self._frame, self._forest = frame, forest

    def to_frame(self) -> pd.DataFrame:
        """Return the numbers unrounded, under the data's own names.

        Returns
        -------
        DataFrame
            ``variable``, ``level``, ``events``, ``n``, ``estimate``, ``low``, ``high`` and
            ``pvalue``. A reference row has the estimate of no effect, and no limits. Differences
            are of probabilities. Crude effects add ``crude_estimate`` and so on. Subgroups add
            ``reference_events``, ``reference_n``, ``interaction_pvalue`` and ``contrast``; and
            for differences ``nnt``, ``nnt_low`` and ``nnt_high``. Several outcomes add ``outcome``.
        """
        return noted(self._frame.copy(), self.notes)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw a forest plot, with the table's columns on either side and its cautions below.

        Parameters
        ----------
        ax : Axes, optional
            It holds the intervals, and needs room on either side. By default the figure is made to
            fit.

        Returns
        -------
        Axes
        """
        return plot_forest(self._header, self._lines, self._forest, self.notes, ax)
