import numpy as np
from pytest import approx
from scipy import stats

from logitgof.verdict import INTERACTION, SHAPE, WRONG_LINK
from logitgof.verdict._evidence import Evidence
from logitgof.verdict._joint import Joint, Moments, Spans, TermScores
from logitgof.verdict._limit import JointLimit
from logitgof.verdict.terms._candidates import Candidate

TERMS = [
    Candidate(SHAPE, "a", width=1),
    Candidate(SHAPE, "b", share=3.0, width=2),
    Candidate(INTERACTION, "c", width=1),
]


def joint_of(columns, errors):
    gram = columns @ columns.T
    spans = Spans([term.width for term in TERMS])
    return Joint(spans, Moments(columns @ errors, np.diag(gram), gram))


def test_a_statistic_is_a_squared_projection_on_the_columns_that_are_new():
    rng = np.random.default_rng(0)
    columns, errors = rng.normal(size=(4, 30)), rng.normal(size=30)
    for aliased in False, True:
        columns[2] = 3 * columns[1] if aliased else columns[2]
        statistic, df = joint_of(columns, errors).scores
        fitted = columns[1:3].T @ np.linalg.lstsq(columns[1:3].T, errors, rcond=None)[0]
        assert (statistic[1, 0], df[1, 0]) == approx((fitted @ fitted, 2 - aliased))


def test_weights_pass_to_the_candidates_that_add_to_the_model():
    statistic, df = np.array([[1.0, 1], [9, 0], [4, 4]]), np.array([[1, 1], [2, 0], [1, 1]])
    evidence = Evidence(TERMS, TermScores(statistic, df))
    assert approx(np.array([[1 / 6, 1 / 2, 1 / 3], [2 / 3, 0, 1 / 3]])) == evidence.weights.T
    assert evidence.statistic[0] == approx(-np.log(stats.chi2.sf(9, 2) / 0.5))
    assert evidence.ranked() == [1, 2, 0]


def test_tables_that_share_their_df_get_the_strongest_weighted_tail():
    # Two terms have the same weight and df, and the last adds nothing to the model.
    terms = [*TERMS, Candidate(SHAPE, "d", width=1), Candidate(WRONG_LINK, "e", width=1)]
    df, weights = np.array([[1], [2], [1], [1], [0]]), np.array([[2], [6], [5], [2]]) / 15
    statistic = np.random.default_rng(0).exponential(3, (5, 200)) * (df > 0)
    expected = np.max(np.log(weights) - stats.chi2.logsf(statistic[:4], df[:4]), axis=0)
    assert Evidence(terms, TermScores(statistic, df)).statistic == approx(expected)


def test_totals_are_each_terms_sum_for_few_tables_and_for_many():
    for tables in 3, 300:
        values = np.random.default_rng(0).normal(size=(6, tables))
        expected = [values[0], values[1] + values[2] + values[3], values[4] + values[5]]
        assert Spans([1, 3, 2]).totals(values) == approx(np.array(expected))


def test_the_limit_of_independent_scores_is_sidaks():
    limit = JointLimit(TERMS, joint_of(np.eye(4), np.arange(4.0)))
    x = np.array([0.5, 1.5, 3.0])
    exact = 1 - np.prod([1 - weight * np.exp(-x) for weight in (1 / 6, 1 / 2, 1 / 3)], axis=0)
    assert limit.sf(x) == approx(exact, abs=0.01)
    assert limit.sf(np.array(20.0)) == approx(np.exp(-20))


def test_the_limit_of_equal_scores_is_that_of_the_heaviest():
    columns = np.array([[1.0, 0], [1, 0], [2, 0], [1, 0]])
    limit = JointLimit(TERMS, joint_of(columns, np.ones(2)))
    assert limit.sf(np.array(2.0)) == approx(0.5 * np.exp(-2), abs=0.005)
