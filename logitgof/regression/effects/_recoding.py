"""The design of every fitted row, once some variables are set.

Only the columns that hold a variable are coded again, and only once for each pattern of the
variables that share those columns. A plain term so costs one row, however many the data have.
"""

from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from logitgof.core import Array
from logitgof.inputs.formulas import floats
from logitgof.inputs.frames import first_rows, is_labels, patterns
from logitgof.inputs.sources import coded_rows, looks_beyond
from logitgof.models import Sample
from logitgof.regression.effects._linked_columns import LinkedColumns, Setting
from logitgof.regression.estimates import fitted_table

# The rows that are coded in one call, unless one setting needs more.
_BATCH = 50_000
_ROWS_CHECKED = 5


class Recoded(NamedTuple):
    """Under a `setting`, a row's `columns` and formula's offset are those of its pattern's code."""

    setting: Setting
    columns: list[int]
    codes: Array
    design: Array
    offset: Array | None


class Recoder:
    """A setting also moves whatever `linked_columns` to it, apart from the `fixed` columns."""

    def __init__(
        self,
        sample: Sample,
        variables: Sequence[str],
        linked_columns: LinkedColumns,
        fixed: Collection[str],
    ) -> None:
        self._sample, self._linked_columns, self._fixed = sample, linked_columns, fixed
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
        if not (rows := self._sample.rows).source.has_loose_offset:
            return 0.0
        with np.errstate(invalid="ignore"):
            return np.asarray(np.nan_to_num(self._sample.offset - coded_rows(rows, self.table)[1]))

    def recoded(self, settings: Sequence[Setting]) -> Iterator[Recoded]:
        batch: list[tuple[Setting, list[int], Array, bool]] = []
        whole = (self._linked_columns.completed(one, self.table, self._fixed) for one in settings)
        for (names, is_varied), alike in groupby(whole, _kind_of):
            columns, codes, moves_offset = self._patterns(names, is_varied)
            for setting in alike:
                batch.append((setting, columns, codes, moves_offset))
                if (
                    sum(one[2].max() + 1 for one in batch) > _BATCH
                    or len(batch) * len(codes) > 100 * _BATCH
                ):
                    yield from self._coded(batch)
                    batch = []
        yield from self._coded(batch) if batch else ()

    def _patterns(self, names: set[str], is_varied: bool) -> tuple[list[int], Array, bool]:
        """Return the columns with some variables, the rows' patterns, and if the offset moves."""
        rows = self._sample.rows
        used = {term: {name for own in term.variables for name in own} for term in rows.terms}
        terms = [term for term in used if used[term] & names]
        in_offset = set(rows.source.offset_variables)
        others = set(self._vectors).union(
            *(used[term] for term in terms), in_offset if in_offset & names else ()
        )
        keys = [1.0 * pd.factorize(self.table[name])[0] for name in sorted(others - names)]
        count = len(self.table)
        codes = np.arange(count) if is_varied else patterns(np.zeros((count, 0)), *keys)
        return [j for term in terms for j in term.columns], codes, bool(in_offset & names)

    def _coded(self, batch: Sequence[tuple[Setting, list[int], Array, bool]]) -> Iterator[Recoded]:
        """A few fitted rows go first, unchanged, to show any term that looks beyond its row."""
        rows = self._sample.rows
        checked = np.linspace(0, len(self.table) - 1, _ROWS_CHECKED).astype(int)
        firsts = [first_rows(codes) if codes.any() else codes[:1] for _, _, codes, _ in batch]
        table = self.table.iloc[np.concatenate([checked, *firsts])].reset_index(drop=True)
        spans = [slice(*ends) for ends in pairwise(np.cumsum([len(checked), *map(len, firsts)]))]
        for name in {name for setting, *_ in batch for name in setting}:
            is_number = table[name].dtype.kind in "iuf"
            values = np.array(floats(table[name]) if is_number else table[name].astype(object))
            for (setting, *_), span in zip(batch, spans, strict=True):
                values[span] = setting.get(name, values[span])
            is_kept = is_labels(table[name]) or table[name].dtype.kind in "bmM"
            table[name] = pd.Series(values).astype(table[name].dtype) if is_kept else values
        design, offset = coded_rows(rows, table)
        # A control group's columns are only filled in.
        is_plain = np.isfinite(offset[: len(checked)])
        if not np.allclose(design[: len(checked)][is_plain], rows.design[checked][is_plain]):
            raise looks_beyond("A term of the formula")
        for (setting, columns, codes, moves_offset), span in zip(batch, spans, strict=True):
            yield Recoded(
                setting,
                columns,
                codes,
                design[span, columns],
                offset[span] if moves_offset else None,
            )


def _kind_of(setting: Setting) -> tuple[set[str], bool]:
    """Return the variables that it sets, and whether their values differ between the rows."""
    return set(setting), any(np.ndim(value) for value in setting.values())
