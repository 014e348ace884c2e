"""One public class for a test, which hands data of another family to that family's class."""

import inspect
from abc import ABCMeta
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple


class Route(NamedTuple):
    """`claims` looks at a call's first argument and its keywords, and `build` takes the call."""

    claims: Callable[[Any, Mapping[str, Any]], bool]
    build: Callable[..., Any]


_ROUTES: dict[type, list[Route]] = {}


class Routed(ABCMeta):
    def __call__(cls, *arguments: Any, **options: Any) -> Any:
        first = arguments[0] if arguments else options.get("model_result", options.get("smaller"))
        for claims, build in _ROUTES.get(cls, ()):
            if claims(first, options):
                return build(*arguments, **options)
        return super().__call__(*arguments, **options)

    @property
    def __signature__(cls) -> inspect.Signature:
        return inspect.signature(partial(cls.__init__, None))  # type: ignore[misc]

    def route(cls, other: type, route: Route) -> None:
        """What is built counts as an instance of this class. A later route comes first."""
        cls.register(other)
        _ROUTES.setdefault(cls, []).insert(0, route)
