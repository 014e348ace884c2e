"""The link, from the ways in which R and statsmodels name it."""

import re
from typing import Any

from logitgof.core import InputError, quoted
from logitgof.models._links import LINKS, Link, link_named

_R_FAMILY = re.compile(r"""binomial(?:\(\s*(?:link\s*=\s*)?['"]?(\w*)['"]?\s*\))?""", re.I)


def read_link(link: Any, family: Any = None) -> Link:
    named = None if link is None else _link(link)
    of_family = _link_of(family)
    if named and of_family and named is not of_family:
        raise InputError(
            f"link= is {named.name}, but family= has {of_family.name}. Give one of them."
        )
    return named or of_family or LINKS["logit"]


def statsmodels_link(link: object) -> Link:
    # By name, because statsmodels derives every one of these links from Logit.
    kind = link if isinstance(link, type) else type(link)
    name = kind.__name__.lower().replace("cauchy", "cauchit")
    if name not in LINKS or not kind.__module__.startswith("statsmodels."):
        raise InputError(
            f"The link {kind.__name__} is not supported. Use Logit, Probit, CLogLog, LogLog or "
            "Cauchy. For a risk ratio or difference, use the logit, and "
            "fit(...).effects(scale='ratio')."
        )
    return LINKS[name]


def _link(link: Any) -> Link:
    is_object = getattr(link, "__module__", "").startswith("statsmodels.")
    return statsmodels_link(link) if is_object else link_named(link)


def _link_of(family: Any) -> Link | None:
    if family is None:
        return None
    if isinstance(family, str) and (match := _R_FAMILY.fullmatch(family.strip())):
        return link_named(match[1]) if match[1] else None
    name = family if isinstance(family, str) else getattr(family, "__name__", type(family).__name__)
    if name == "Binomial":
        return None if isinstance(family, type) else statsmodels_link(family.link)
    hint = (
        " For a quasi-binomial fit, pass dispersion='pearson'." if name.startswith("quasi") else ""
    )
    raise InputError(
        "family must be 'binomial' or statsmodels' Binomial, 'ordinal' or 'multinomial', not "
        f"{quoted(name)}.{hint}"
    )
