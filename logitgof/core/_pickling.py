"""Pickles for files, which hold only what a model uses; and for workers, which get everything."""

import copyreg
import io
import pickle
import pkgutil
from collections.abc import Callable, Sequence
from typing import Any, Generic, ParamSpec, Self, TypeVar

import cloudpickle

Arguments = ParamSpec("Arguments")
T = TypeVar("T")


class HoldsUserData:
    """An object whose pickle keeps only what the model uses. It never changes, so copies share."""

    def state_for_workers(self) -> dict[str, Any]:
        return vars(self)

    def __copy__(self) -> Self:
        return shallow_copy(self)

    def __deepcopy__(self, _: object) -> Self:
        return shallow_copy(self)


class ForWorkers(Generic[Arguments, T]):
    """A task that reaches another process whole, with the user's table and functions."""

    def __init__(self, task: Callable[Arguments, T]) -> None:
        self._task = task

    def __call__(self, *args: Arguments.args, **kwargs: Arguments.kwargs) -> T:
        return self._task(*args, **kwargs)

    def __reduce__(self) -> tuple[Any, ...]:
        return pickle.loads, (_dumped(_WorkerPickler, self._task),)


def reaches_workers(value: object) -> bool:
    try:
        _dumped(_WorkerPickler, value)
    except (pickle.PicklingError, TypeError, NotImplementedError):
        return False
    return True


def pickled_with_patsy(value: object) -> bytes:
    """Pickle a value that may hold patsy's transforms and contrasts, which refuse the usual way."""
    return _dumped(_PatsyPickler, value)


def shallow_copy(original: T, without: Sequence[str] = ()) -> T:
    """Copy an object's attributes, without the work that its own pickling does."""
    twin = object.__new__(type(original))
    vars(twin).update(
        {name: value for name, value in vars(original).items() if name not in without}
    )
    return twin


def by_public_name(name: str, state: object) -> tuple[Any, ...]:
    """Reduce an object so that its pickle knows its class only as ``logitgof.<name>``."""
    return _from_state(_PublicName(name), state)


def _from_state(kind: object, state: object) -> tuple[Any, ...]:
    return copyreg._reconstructor, (kind, object, None), state  # type: ignore[attr-defined]


class _PublicName(str):
    def __reduce_ex__(self, protocol: object) -> tuple[Any, ...]:
        return pkgutil.resolve_name, (f"logitgof:{self}",)


class _PatsyPickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if type(value).__module__.startswith("patsy."):
            return _from_state(type(value), vars(value))
        return NotImplemented


class _WorkerPickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, HoldsUserData):
            return _from_state(type(value), value.state_for_workers())
        if type(value).__module__.startswith("patsy."):
            return _from_state(type(value), vars(value))
        return super().reducer_override(value)


def _dumped(pickler: Callable[[io.BytesIO], Any], value: object) -> bytes:
    file = io.BytesIO()
    pickler(file).dump(value)
    return file.getvalue()
