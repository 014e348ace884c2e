"""Which covariates a user means by a name, a pair, or a term of the findings."""

from logitgof.core import InputError
from logitgof.inputs.frames import names_in, unknown_name
from logitgof.verdict._protocol import Searchable
from logitgof.verdict.terms import CALIBRATION


def named_covariates(model: Searchable, name: str | None) -> tuple[tuple[str, ...], list[str]]:
    """Return their names; and if the search lacks some, the `covariates=` of one that would not.

    With no name they are those of the strongest finding, or the model's only one.
    """
    evidence, covariates = model.evidence, model.covariates
    if name is None:
        strongest = evidence.in_order()
        first = next((c for c in strongest if c.covariates or c.kind == CALIBRATION), None)
        names = first.covariates if first else ()
        own = [name for name, c in covariates.items() if not c.is_omitted]
        return names or (tuple(own) if len(own) == 1 else ()), []
    if not isinstance(name, str):
        raise InputError("name must be the name of a covariate. Pass axes as ax=.")
    spellings = {c.term: c.covariates for c in evidence.candidates}
    for covariate in covariates.values():
        main = [covariate.term.name] if covariate.term else []
        spellings |= dict.fromkeys([covariate.name, covariate.code, *main], (covariate.name,))
    parts = [name] if name in spellings else [part.strip() for part in name.split(":", 1)]
    names = tuple(one for part in parts for one in spellings.get(part, (part,)))
    if not (absent := [one for one in names if one not in covariates]):
        return names, []
    source = model.rows.source
    columns = [] if source.table is None else names_in(source.table)
    columns = [one for one in columns if one not in source.response]
    if unknown := [one for one in absent if one not in columns]:
        raise unknown_name(unknown[0], dict.fromkeys([*covariates, *columns]))
    return names, [one for one in names if one in absent or covariates[one].is_omitted]
