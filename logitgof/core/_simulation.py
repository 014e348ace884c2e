"""The simulation driver: seeded blocks of replicates, run through joblib."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import TypeVar

import joblib
import numpy as np
from tqdm import tqdm

from logitgof.core._checks import check_whole
from logitgof.core._errors import InfeasibleTestError, InputError
from logitgof.core._pickling import ForWorkers
from logitgof.core._types import Array, Seed

MOST_RESAMPLES = 10**8
# These two bound a block's memory. Each block has its own seed, so changing them changes the draws.
_VALUES_PER_BLOCK = 2**19
_LARGEST_BLOCK = 2**16
_SECONDS_BEFORE_BAR = 2.0

T = TypeVar("T")
Item = TypeVar("Item")
Task = Callable[[np.random.Generator, int], T]


def as_generator(rng: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"rng must be a non-negative integer, a NumPy Generator or None, not {rng!r}."
        ) from error


@dataclass(frozen=True)
class Simulation:
    """How many replicates to draw, and how.

    Each block has its own seed and a size that depends on the problem alone, so the draws
    are the same for any number of workers.
    """

    n_resamples: int
    generator: np.random.Generator
    n_jobs: int | None
    progress: bool | None

    @classmethod
    def checked(
        cls, n_resamples: int, rng: Seed, n_jobs: int | None, progress: bool | None
    ) -> "Simulation":
        count = check_whole(n_resamples, "n_resamples", 1)
        if count > MOST_RESAMPLES:
            raise InfeasibleTestError(
                f"n_resamples is {count:,}; the limit is {MOST_RESAMPLES:,}. "
                "Run several simulations with different seeds and add their hits."
            )
        if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
            raise InputError(
                f"n_jobs must be a number of workers, -1 for all cores, or None, not {n_jobs!r}."
            )
        return cls(count, as_generator(rng), n_jobs, progress)

    def blocks(self, task: Task[T], width: int) -> Iterator[T]:
        """Yield ``task(generator, size)`` for each block; a replicate holds `width` values."""
        size = _block_size(width)
        jobs = (joblib.delayed(job)() for job in self.jobs(ForWorkers(task), width))
        with progress_bar(self.n_resamples, "replicates", self.progress) as bar:
            for number, block in enumerate(self._parallel()(jobs)):
                bar.update(min(size, self.n_resamples - number * size))
                yield block

    def jobs(self, task: Task[T], width: int) -> Iterator[Callable[[], T]]:
        """Return a call for each of the `blocks`, for a caller who may not need them all."""
        size = _block_size(width)
        entropy = self.generator.integers(2**63, size=4).tolist()
        return (
            partial(_run_block, task, entropy, start, min(size, self.n_resamples - start))
            for start in range(0, self.n_resamples, size)
        )

    def each(self, task: Callable[[Item], T], items: Sequence[Item]) -> Iterator[T]:
        """Yield the task's result for each item, in order, from the same workers."""
        if not items:
            return iter(())
        results: Iterable[T] = self._parallel()(map(joblib.delayed(ForWorkers(task)), items))
        return iter(results)

    def statistics(self, task: Task[Array], width: int) -> Array:
        """Return one statistic for each replicate."""
        return self.joined(self.blocks(task, width))

    def joined(self, blocks: Iterable[Array]) -> Array:
        """Join the blocks' statistics without holding them twice."""
        draws = np.empty(self.n_resamples)
        filled = 0
        for block in blocks:
            draws[filled : filled + len(block)] = block
            filled += len(block)
        return draws

    def _parallel(self) -> joblib.Parallel:
        # Without max_nbytes, a task's large arrays reach the workers as read-only memory maps.
        try:
            return joblib.Parallel(self.n_jobs, max_nbytes=None, return_as="generator")
        except ValueError:  # The backend in force cannot stream its results.
            return joblib.Parallel(self.n_jobs, max_nbytes=None)


def progress_bar(total: int, unit: str, progress: bool | None) -> tqdm:
    """Return a bar that by default shows on long runs in a terminal or notebook."""
    watched = "ipykernel" in sys.modules or _is_terminal()
    return tqdm(
        total=total,
        disable=not (watched if progress is None else progress),
        delay=0 if progress else _SECONDS_BEFORE_BAR,
        leave=bool(progress),
        unit=f" {unit}",
        unit_scale=total >= 1000,
    )


def _is_terminal() -> bool:
    try:
        return sys.stderr.isatty()
    except (AttributeError, ValueError):  # Any object with write() will do as a stream.
        return False


def _block_size(width: int) -> int:
    return max(1, min(_LARGEST_BLOCK, _VALUES_PER_BLOCK // width))


def _run_block(task: Task[T], entropy: list[int], start: int, size: int) -> T:
    return task(np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=(start,))), size)
