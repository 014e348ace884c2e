"""From a model's maximum to estimates and intervals, whichever model it is. Private."""

from logitgof.inference._covariance import Covariance
from logitgof.inference._curves import Curves, Points, Probabilities
from logitgof.inference._few_clusters import ONE_CLUSTER, corrected_covariance
from logitgof.inference._few_groups import MANY_GROUPS, between_groups_covariance
from logitgof.inference._pooling import pooled_f_test, pooled_wald
from logitgof.inference._sandwich import Contributions, OutcomeScores, Units, sandwich_root
from logitgof.inference._separation import Separation, split_information
from logitgof.inference._solution import Coefficients, Estimates, Solution
from logitgof.inference._survey import SurveyCovariance
from logitgof.inference._wald import FTest, Linearised, Wald, log_odds, t_critical, t_pvalues

__all__ = [
    "MANY_GROUPS",
    "ONE_CLUSTER",
    "Coefficients",
    "Contributions",
    "Covariance",
    "Curves",
    "Estimates",
    "FTest",
    "Linearised",
    "OutcomeScores",
    "Points",
    "Probabilities",
    "Separation",
    "Solution",
    "SurveyCovariance",
    "Units",
    "Wald",
    "between_groups_covariance",
    "corrected_covariance",
    "log_odds",
    "pooled_f_test",
    "pooled_wald",
    "sandwich_root",
    "split_information",
    "t_critical",
    "t_pvalues",
]
