"""The design of every fitted row, once some variables are set.

Only the columns that hold a variable are coded again, and only once for each pattern of the
variables that share those columns. A plain term so costs one row, however many the data have.
"""

from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from itertools import chain, groupby, pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from logitgof.core import Array
from logitgof.inputs.formulas import floats
from logitgof.inputs.frames import first_rows, is_labels, patterns
from logitgof.inputs.sources import coded_rows, depends_on_other_rows_error
from logitgof.models import Sample
from logitgof.regression.effects._linked_columns import LinkedColumns, Setting
from logitgof.regression.estimates import fitted_table

# The rows that are coded in one call, unless one setting needs more.
_BATCH = 50_000
# The rows' codes that a batch of settings may hold between them.
_MOST_CODES = 100 * _BATCH
# So many fitted rows are coded unchanged with each batch, to show a term that looks beyond its row.
_ROWS_CHECKED = 5


class Recoded(NamedTuple):
    """Under a `setting`, a row's `columns` and formula's offset are those of its pattern's code."""

    setting: Setting
    columns: list[int]
    codes: Array
    design: Array
    offset: Array | None


class _Pending(NamedTuple):
    """A setting that awaits coding, with the `columns` that it moves and each row's pattern."""

    setting: Setting
    columns: list[int]
    codes: Array
    moves_offset: bool


class Recoder:
    """Codes a sample's rows under settings, which move any linked columns but the `fixed` ones."""

    def __init__(
        self,
        sample: Sample,
        variables: Sequence[str],
        linked_columns: LinkedColumns,
        fixed: Collection[str],
    ) -> None:
        self._sample = sample
        self._linked_columns = linked_columns
        self._fixed = fixed
        self.table = fitted_table(
            sample.rows, [*variables, *sample.rows.constant_factors, *self._vectors]
        )

    @property
    def _vectors(self) -> list[str]:
        """The caller's variables that have a value for each row."""
        source = self._sample.rows.source
        table = source.variables()
        return [name for name in source.caller_variables() if table is not None and name in table]

    def offset(self, recoded: Recoded) -> Array:
        if recoded.offset is None:
            return self._sample.offset
        return np.asarray(recoded.offset[recoded.codes] + self._loose_offset)

    @cached_property
    def _loose_offset(self) -> Array | float:
        """The part of the offset that was given as numbers."""
        rows = self._sample.rows
        if not rows.source.has_loose_offset:
            return 0.0
        with np.errstate(invalid="ignore"):
            return np.asarray(np.nan_to_num(self._sample.offset - coded_rows(rows, self.table)[1]))

    def recoded(self, settings: Sequence[Setting]) -> Iterator[Recoded]:
        batch: list[_Pending] = []
        completed = (
            self._linked_columns.completed(setting, self.table, self._fixed) for setting in settings
        )
        for (names, is_varied), alike in groupby(completed, _kind_of):
            columns, codes, moves_offset = self._patterns(names, is_varied)
            for setting in alike:
                batch.append(_Pending(setting, columns, codes, moves_offset))
                rows_to_code = sum(pending.codes.max() + 1 for pending in batch)
                if rows_to_code > _BATCH or len(batch) * len(codes) > _MOST_CODES:
                    yield from self._coded(batch)
                    batch = []
        if batch:
            yield from self._coded(batch)

    def _patterns(self, names: set[str], is_varied: bool) -> tuple[list[int], Array, bool]:
        """Return the columns with some variables, the rows' patterns, and if the offset moves."""
        rows = self._sample.rows
        variables_of = {term: set(chain(*term.variables)) for term in rows.terms}
        terms = [term for term, variables in variables_of.items() if variables & names]
        involved = set(self._vectors).union(*(variables_of[term] for term in terms))
        moves_offset = not names.isdisjoint(rows.source.offset_variables)
        if moves_offset:
            involved.update(rows.source.offset_variables)
        keys = [1.0 * pd.factorize(self.table[name])[0] for name in sorted(involved - names)]
        count = len(self.table)
        codes = np.arange(count) if is_varied else patterns(np.zeros((count, 0)), *keys)
        return [j for term in terms for j in term.columns], codes, moves_offset

    def _coded(self, batch: Sequence[_Pending]) -> Iterator[Recoded]:
        """Code one table: a few fitted rows unchanged, then each setting's patterns."""
        rows = self._sample.rows
        checked = np.linspace(0, len(self.table) - 1, _ROWS_CHECKED).astype(int)
        firsts = [first_rows(codes) if codes.any() else codes[:1] for _, _, codes, _ in batch]
        table = self.table.iloc[np.concatenate([checked, *firsts])].reset_index(drop=True)
        spans = [slice(*ends) for ends in pairwise(np.cumsum([len(checked), *map(len, firsts)]))]
        _apply_settings(table, [pending.setting for pending in batch], spans)
        design, offset = coded_rows(rows, table)
        # A control group's columns are only filled in.
        is_plain = np.isfinite(offset[: len(checked)])
        if not np.allclose(design[: len(checked)][is_plain], rows.design[checked][is_plain]):
            raise depends_on_other_rows_error("A term of the formula")
        for (setting, columns, codes, moves_offset), span in zip(batch, spans, strict=True):
            moved_offset = offset[span] if moves_offset else None
            yield Recoded(setting, columns, codes, design[span, columns], moved_offset)


def _apply_settings(
    table: pd.DataFrame, settings: Sequence[Setting], spans: Sequence[slice]
) -> None:
    """Write each setting into its span of the table's rows."""
    for name in {name for setting in settings for name in setting}:
        column = table[name]
        values = np.array(floats(column) if column.dtype.kind in "iuf" else column.astype(object))
        for setting, span in zip(settings, spans, strict=True):
            if name in setting:
                values[span] = setting[name]
        keeps_dtype = is_labels(column) or column.dtype.kind in "bmM"
        table[name] = pd.Series(values).astype(column.dtype) if keeps_dtype else values


def _kind_of(setting: Setting) -> tuple[set[str], bool]:
    """Return the variables of a setting, and whether their values differ between the rows."""
    return set(setting), any(np.ndim(value) for value in setting.values())
