"""R's contrasts, which take the number of levels where patsy's take one level."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import patsy.builtins

from logitgof.core import InputError


@dataclass(frozen=True)
class Contrast:
    """`n` is R's number of levels if it can be; otherwise it is a level, as in patsy."""

    n: Any = None
    coding: ClassVar[str]

    def code_with_intercept(self, levels: Sequence[object]) -> Any:
        return self._resolved(list(levels)).code_with_intercept(levels)

    def code_without_intercept(self, levels: Sequence[object]) -> Any:
        return self._resolved(list(levels)).code_without_intercept(levels)

    def remarks(self, levels: list[object]) -> list[str]:
        if not (isinstance(self.n, int) and self.n == len(levels) and self.n in levels):
            return []
        return [
            f"The {self.n} in contr.{self.coding.lower()}({self.n}) is read as the level "
            f"{self.n}, as in patsy. For R's coding, leave the number out."
        ]

    def _is_count(self, levels: list[object]) -> bool:
        return isinstance(self.n, int) and self.n == len(levels) and self.n not in levels

    def _resolved(self, levels: list[object]) -> Any:
        coding = getattr(patsy.builtins, self.coding)
        return coding() if self.n is None or self._is_count(levels) else coding(self.n)


@dataclass(frozen=True)
class TreatmentContrast(Contrast):
    base: int | None = None
    reference: object = None
    coding = "Treatment"

    def remarks(self, levels: list[object]) -> list[str]:
        return [] if self.base else super().remarks(levels)

    def _resolved(self, levels: list[object]) -> Any:
        if self.base is None and self.reference is None:
            return super()._resolved(levels)
        if self.base is None:
            return patsy.builtins.Treatment(self.reference)
        if self.base not in range(1, len(levels) + 1) or self.n not in (None, len(levels)):
            raise InputError(f"contr.treatment() does not match the {len(levels)} levels")
        return patsy.builtins.Treatment(levels[int(self.base) - 1])


@dataclass(frozen=True)
class SumContrast(Contrast):
    omit: object = None
    coding = "Sum"

    def _resolved(self, levels: list[object]) -> Any:
        return super()._resolved(levels) if self.omit is None else patsy.builtins.Sum(self.omit)


@dataclass(frozen=True)
class HelmertContrast(Contrast):
    coding = "Helmert"

    def remarks(self, levels: list[object]) -> list[str]:
        return []

    def _is_count(self, levels: list[object]) -> bool:
        return isinstance(self.n, int) and self.n == len(levels)


@dataclass(frozen=True)
class PolyContrast(HelmertContrast):
    scores: Any = None
    coding = "Poly"

    def _resolved(self, levels: list[object]) -> Any:
        if self.scores is None:
            return super()._resolved(levels)
        return patsy.builtins.Poly(self.scores)
