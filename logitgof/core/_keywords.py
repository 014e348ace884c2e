"""Keywords that `help` shows, and a clear error for any other."""

import inspect
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from functools import wraps
from typing import Any, TypeVar, cast

from logitgof.core._errors import KeywordError
from logitgof.core._wording import suggestion

Function = TypeVar("Function", bound=Callable[..., object])

_NEEDS_INDEPENDENCE = (
    "needs independent rows of equal weight, so it takes no cluster= or sampling_weights=. "
    "Use goodness_of_fit, SpecificationTest or drop1."
)
_NEEDS_NO_PLACES = (
    "needs independent rows, so it takes no time= or coordinates=. Use goodness_of_fit, "
    "DependenceTest or drop1."
)
# What to say of a keyword that belongs to another call.
_ELSEWHERE = {
    **dict.fromkeys(["cluster", "sampling_weights", "sampling_strata"], _NEEDS_INDEPENDENCE),
    **dict.fromkeys(["time", "coordinates"], _NEEDS_NO_PLACES),
    "strata": (
        "does not take strata=. For matched sets, write strata(set) in the formula; for a survey's "
        "strata, pass sampling_strata= to goodness_of_fit."
    ),
}


def refuse_keywords(owner: str, keywords: Mapping[str, object], known: Iterable[str] = ()) -> None:
    """Raise for the first of the `keywords` that has a value."""
    for name, value in keywords.items():
        if value is not None:
            hint = suggestion(name, [keyword for keyword in known if keyword != name])
            raise KeywordError(f"{owner} does not take {name}=.{hint}")


def checks_keywords(function: Function, signature: inspect.Signature | None = None) -> Function:
    """Answer a keyword that is not in the `signature` with the nearest one that is."""
    signature = signature or inspect.signature(function)
    known = signature.parameters
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in known.values())

    @wraps(function)
    def checked(*arguments: object, **keywords: object) -> object:
        unknown = [] if takes_any else [name for name in keywords if name not in known]
        for name in unknown:
            owner = _owner(function, arguments)
            if name not in _ELSEWHERE:
                refuse_keywords(owner, {name: True}, known)
            if keywords.pop(name) is not None:
                raise KeywordError(f"{owner} {_ELSEWHERE[name]}")
        return function(*arguments, **keywords)

    vars(checked)["__signature__"] = signature
    return cast(Function, checked)


def _owner(function: Callable[..., object], arguments: Sequence[object]) -> str:
    if "." not in function.__qualname__:
        return function.__name__
    kind = arguments[0] if isinstance(arguments[0], type) else type(arguments[0])
    return f"{kind.__name__}.{function.__name__}".removesuffix(".__init__")


def passes_options_to(
    taker: Callable[..., object], but: Container[str] = ()
) -> Callable[[Function], Function]:
    """Spell out a function's ``**options`` as the keywords of `taker`, in its docstring too."""
    taken = inspect.signature(taker).parameters.values()
    options = [
        parameter
        for parameter in taken
        if parameter.kind is parameter.KEYWORD_ONLY and parameter.name not in but
    ]

    def spelled_out(function: Function) -> Function:
        signature = inspect.signature(function)
        declared = [
            parameter for parameter in signature.parameters.values() if parameter.name != "options"
        ]
        added = [parameter for parameter in options if parameter.name not in signature.parameters]
        checked = checks_keywords(function, signature.replace(parameters=[*declared, *added]))
        names = ", ".join(parameter.name for parameter in added)
        checked.__doc__ = (function.__doc__ or "").replace("**options", names)
        return checked

    return spelled_out


class Constructors:
    """A class whose ``from_...`` constructors pass their ``**options`` on to ``__init__``.

    Each subclass gets constructors whose signatures and docstrings name its own options.
    """

    def __init__(self, *arguments: Any, **options: Any) -> None: ...

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if not cls.__module__.startswith("logitgof."):
            return  # A user's subclass may take any arguments.
        init = inspect.unwrap(cls.__init__)
        checked = checks_keywords(init)

        @wraps(checked)
        def guided(self: Constructors, *arguments: object, **options: object) -> None:
            self._check_call(
                arguments[0] if arguments else options.get("model_result"), len(arguments) > 1
            )
            checked(self, *arguments, **options)

        cls.__init__ = guided  # type: ignore[method-assign]
        for name in (name for name in dir(cls) if name.startswith("from_")):
            constructor = inspect.unwrap(getattr(cls, name).__func__)
            has_options = "options" in inspect.signature(constructor).parameters
            decorator = passes_options_to(init) if has_options else checks_keywords
            setattr(cls, name, classmethod(decorator(constructor)))

    @classmethod
    def _check_call(cls, first: object, has_second: bool) -> None:
        """Raise if the positional arguments show that another constructor was meant."""
