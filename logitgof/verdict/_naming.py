"""Which covariates a user means by a name, a pair, or a term of the findings."""

from logitgof.core import InputError
from logitgof.inputs.frames import names_in, unknown_name
from logitgof.verdict._protocol import Searchable
from logitgof.verdict.terms import CALIBRATION


def named_covariates(model: Searchable, name: str | None) -> tuple[tuple[str, ...], list[str]]:
    """Return the covariates that `name` means; and if the search lacks some, its `covariates=`.

    With no name they are those of the strongest finding, or the model's only one.
    """
    if name is None:
        return _default_covariates(model), []
    if not isinstance(name, str):
        raise InputError("name must be the name of a covariate. Pass axes as ax=.")
    names = _names_meant_by(model, name)
    absent = [meant for meant in names if meant not in model.covariates]
    if not absent:
        return names, []
    _check_are_columns(model, absent)
    omitted = [meant for meant in names if meant in absent or model.covariates[meant].is_omitted]
    return names, omitted


def _default_covariates(model: Searchable) -> tuple[str, ...]:
    findings = model.evidence.in_order()
    strongest = next((c for c in findings if c.covariates or c.kind == CALIBRATION), None)
    if strongest and strongest.covariates:
        return strongest.covariates
    in_model = [name for name, covariate in model.covariates.items() if not covariate.is_omitted]
    return tuple(in_model) if len(in_model) == 1 else ()


def _names_meant_by(model: Searchable, text: str) -> tuple[str, ...]:
    """Read a finding's term, a covariate in any of its spellings, or a pair such as a:b."""
    spellings = {candidate.term: candidate.covariates for candidate in model.evidence.candidates}
    for covariate in model.covariates.values():
        spellings[covariate.name] = spellings[covariate.code] = (covariate.name,)
        if covariate.term:
            spellings[covariate.term.name] = (covariate.name,)
    sides = [text] if text in spellings else [side.strip() for side in text.split(":", 1)]
    return tuple(name for side in sides for name in spellings.get(side, (side,)))


def _check_are_columns(model: Searchable, names: list[str]) -> None:
    source = model.rows.source
    columns = [] if source.table is None else names_in(source.table)
    columns = [column for column in columns if column not in source.response]
    for name in names:
        if name not in columns:
            raise unknown_name(name, dict.fromkeys([*model.covariates, *columns]))
