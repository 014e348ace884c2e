"""What any model may lack, the evidence for it, and what to do. Private."""

from logitgof.verdict._advice import Advice, ScoreLedAdvice
from logitgof.verdict._analysis import NOTHING_LEFT, VerdictAnalysis
from logitgof.verdict._candidates import (
    SQUARED_PREDICTOR,
    WIDEST,
    Candidate,
    Index,
    Lister,
    at_rows,
    favouring_squares,
    product_of,
)
from logitgof.verdict._covariates import Covariate
from logitgof.verdict._diagnosis import (
    NEAR,
    Diagnosis,
    ModelDiagnosis,
    close_rival,
    instruction,
    sentences,
    wrong_link,
)
from logitgof.verdict._evidence import DISPERSION, LEVEL, Dispersion, Evidence, Excess
from logitgof.verdict._findings import Tail, findings
from logitgof.verdict._joint import (
    ALIASED,
    Joint,
    Moments,
    Spans,
    TermScores,
    grams_by_width,
    rao,
    standardised,
)
from logitgof.verdict._kinds import (
    CALIBRATION,
    INTERACTION,
    OMITTED,
    OVERDISPERSION,
    SHAPE,
    WRONG_LINK,
    Kind,
)
from logitgof.verdict._limit import DRAWS, Bound, JointLimit
from logitgof.verdict._naming import named_covariates
from logitgof.verdict._protocol import Message, Refittable, Searchable, outside_the_design
from logitgof.verdict._refits import PENALTY, Refitter, Tried
from logitgof.verdict._repair import Addition, Refit, Repair

__all__ = [
    "ALIASED",
    "CALIBRATION",
    "DISPERSION",
    "DRAWS",
    "INTERACTION",
    "LEVEL",
    "NEAR",
    "NOTHING_LEFT",
    "OMITTED",
    "OVERDISPERSION",
    "PENALTY",
    "SHAPE",
    "SQUARED_PREDICTOR",
    "WIDEST",
    "WRONG_LINK",
    "Addition",
    "Advice",
    "Bound",
    "Candidate",
    "Covariate",
    "Diagnosis",
    "Dispersion",
    "Evidence",
    "Excess",
    "Index",
    "Joint",
    "JointLimit",
    "Kind",
    "Lister",
    "Message",
    "ModelDiagnosis",
    "Moments",
    "Refit",
    "Refittable",
    "Refitter",
    "Repair",
    "ScoreLedAdvice",
    "Searchable",
    "Spans",
    "Tail",
    "TermScores",
    "Tried",
    "VerdictAnalysis",
    "at_rows",
    "close_rival",
    "favouring_squares",
    "findings",
    "grams_by_width",
    "instruction",
    "named_covariates",
    "outside_the_design",
    "product_of",
    "rao",
    "sentences",
    "standardised",
    "wrong_link",
]
