"""The search against brute force, on graphs small enough to list every path."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from denovo_spark.chemistry.alphabet import Alphabet, TokenArrays
from denovo_spark.graph.candidates import find_candidates
from denovo_spark.graph.combinations import make_combinations
from denovo_spark.graph.nodes import missing_grid
from denovo_spark.graph.path_scores import path_scores
from denovo_spark.graph.types import (
    GAP,
    MISSING_STEP,
    NO_TOKEN,
    Hypotheses,
    Members,
    Nodes,
    NodeScores,
    PathRules,
    Problem,
    ScoredNodes,
    Views,
)
from denovo_spark.training.paths import Gradient, add_path_gradient

# GG = N and GA = Q, so that different combinations meet at one node.
FULL = Alphabet([], ["Oxidation@A"])
CHOSEN = [index for index, token in enumerate(FULL.tokens) if token.letter in "GANQS"]
TOKENS = TokenArrays(*(column[CHOSEN] for column in FULL.arrays))
COMBINATIONS = make_combinations(TOKENS)
SLACK = 0.01


def random_graph(seed, shared_peaks=False):
    rng = np.random.default_rng(seed)
    peptide = rng.integers(len(CHOSEN), size=rng.integers(2, 7))
    total = TOKENS.mass[peptide].sum()
    bonds = np.concatenate([np.cumsum(TOKENS.mass[rng.permutation(peptide)])[:-1] for _ in range(3)])
    inner = bonds[np.unique(bonds.round(1), return_index=True)[1]]
    inner = inner[rng.random(len(inner)) < 0.7]
    mass = np.concatenate(([0], inner + rng.uniform(-0.004, 0.004, len(inner)), [total]))
    peaks = np.full((len(mass), 2), -1, np.int32)
    if shared_peaks:
        peaks[1:-1, 0] = rng.integers(5, size=len(inner))

    def scores(count):
        shapes = (count, (count, len(CHOSEN)), (count, len(CHOSEN)))
        return NodeScores(*(rng.normal(size=shape).astype(np.float32) for shape in shapes))

    one, ends = np.zeros(1, np.int64), np.array([0, 1])
    hypotheses = Hypotheses(
        one, ends, *(np.array([value]) for value in (total, total - 0.01, total + 0.01, 0.0))
    )
    missing_offsets, _ = missing_grid(hypotheses)
    nodes = Nodes(np.array([0, len(mass)]), mass, np.full(len(mass), SLACK), peaks, np.ones(len(mass)))
    nothing = np.zeros((1, len(CHOSEN)), bool)
    members = Members(ends, one, one + NO_TOKEN, one + NO_TOKEN, nothing, nothing)
    problem = Problem(None, None, members, hypotheses, Views(*[one] * 7), TOKENS)
    return (
        problem,
        ScoredNodes(nodes, scores(len(mass)), missing_offsets, scores(missing_offsets[-1])),
        peptide,
    )


def edge_score(scored, rules, source, target, combination):
    mass, scores, missing = scored.nodes.mass, scored.scores, scored.missing
    error = abs(TOKENS.mass[list(combination)].sum() - (mass[target] - mass[source])) / SLACK
    if error > 1:
        return None
    score = scores.right[source, combination[0]] + scores.left[target, combination[-1]] + scores.score[target]
    places = (mass[source] + TOKENS.mass[combination[0]], mass[target] - TOKENS.mass[combination[-1]])
    for place, (left, right) in zip(places, itertools.pairwise(combination), strict=False):
        row = int(place / MISSING_STEP)
        score += missing.score[row] + missing.left[row, left] + missing.right[row, right]
    score -= rules.modification_penalty * TOKENS.variable_count[list(combination)].sum()
    return float(score - rules.error_penalty * error - rules.squared_error_penalty * error**2)


def every_path(scored, rules):
    combinations = [
        each for length in (1, 2, 3) for each in itertools.product(range(len(CHOSEN)), repeat=length)
    ]
    last, peaks = len(scored.nodes.mass) - 1, scored.nodes.peaks[:, 0]
    edges = {
        (source, target): [
            (combination, score)
            for combination in combinations
            if (score := edge_score(scored, rules, source, target, combination)) is not None
        ]
        for source, target in itertools.combinations(range(last + 1), 2)
    }

    def walk(node, tokens, score, used):
        if node == last:
            yield tokens, score
        for target in range(node + 1, last + 1):
            penalty = rules.conflict_penalty if peaks[target] >= 0 and peaks[target] in used else 0.0
            for combination, gain in edges[node, target]:
                yield from walk(target, tokens + combination, score + gain - penalty, used | {peaks[target]})

    return [path for path in walk(0, (), float(scored.scores.score[0]), frozenset()) if path[1] > -np.inf]


def best_by_peptide(scored, rules):
    return dict(sorted(every_path(scored, rules), key=lambda path: path[1]))


def search(problem, scored, rules, count, max_gaps=0):
    found = find_candidates(problem, scored, COMBINATIONS, rules, count, max_gaps)
    return found, [tuple(tokens) for tokens in np.split(found.token, found.residue_offsets[1:])[:-1]]


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.integers(1, 12), st.sampled_from([np.inf, 3.0]))
def test_the_k_best_equal_brute_force(seed, count, margin):
    problem, scored, _ = random_graph(seed)
    rules = PathRules(error_penalty=1.0, squared_error_penalty=2.0, modification_penalty=0.7, margin=margin)
    expected = best_by_peptide(scored, rules)
    best = sorted(expected.values(), reverse=True)[:count]
    best = [score for score in best if score > best[0] - margin + 1e-3]
    found, peptides = search(problem, scored, rules, count)
    assert len(set(peptides)) == len(peptides) and (margin < np.inf or len(peptides) == len(best))
    assert found.score[: len(best)] == pytest.approx(best, abs=1e-3)
    assert [expected[peptide] for peptide in peptides[: len(best)]] == pytest.approx(best, abs=1e-3)


@pytest.mark.parametrize("seed", range(30))
def test_the_bound_by_mass_loses_no_path_that_meets_the_precursor(seed):
    """The nodes are as loose as an ion trap's, so the plain bound counts paths that end at a wrong mass."""
    problem, scored, _ = random_graph(seed)
    scored = scored._replace(nodes=scored.nodes._replace(slack=scored.nodes.slack + 0.5))
    rules = PathRules(error_penalty=1.0, precursor_spread=5e-6)
    plain, bounded = (
        search(problem, scored, rules._replace(bounds_by_mass=each), 8) for each in (False, True)
    )
    assert bounded[0].score == pytest.approx(plain[0].score, abs=1e-3)


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.sampled_from([1.5, np.inf]))
def test_a_peak_used_twice_is_charged_or_forbidden(seed, penalty):
    """A node keeps few prefixes, so a peptide may come by a worse path than its best, but by a real one."""
    problem, scored, _ = random_graph(seed, shared_peaks=True)
    rules = PathRules(conflict_penalty=penalty)
    paths = every_path(scored, rules)
    found, peptides = search(problem, scored, rules, 50)
    for peptide, score in zip(peptides, found.score, strict=True):
        assert any(peptide == tokens and abs(score - real) < 1e-3 for tokens, real in paths)
    assert bool(peptides) == bool(paths)


@pytest.mark.parametrize("seed", range(20))
def test_a_search_that_runs_out_of_steps_still_finds_the_best_peptide(seed):
    problem, scored, _ = random_graph(seed)
    rules = PathRules(bounds_by_mass=True, step_budget=0.0)
    expected = best_by_peptide(scored, rules)
    found, peptides = search(problem, scored, rules, 12)
    assert bool(peptides) == bool(expected) and len(set(peptides)) == len(peptides)
    assert found.score[:1] == pytest.approx(sorted(expected.values())[-1:], abs=1e-3)
    assert all(score < expected[each] + 1e-3 for each, score in zip(peptides, found.score, strict=True))


@pytest.mark.parametrize("seed", range(20))
def test_a_path_scored_afterwards_gets_what_the_search_gave_it(seed):
    problem, scored, _ = random_graph(seed, shared_peaks=True)
    rules = PathRules(1.0, 2.0, conflict_penalty=1.5, modification_penalty=0.7, gap_score=-1.0)
    found, _ = search(problem, scored, rules, 20, max_gaps=seed % 2)
    assert path_scores(scored, found, rules, TOKENS.variable_count) == pytest.approx(found.score, abs=1e-3)


@settings(max_examples=30)
@given(st.integers(0, 10**6), st.integers(1, 2))
def test_gaps_are_limited_and_make_up_the_mass(seed, max_gaps):
    problem, scored, _ = random_graph(seed)
    found, peptides = search(problem, scored, PathRules(gap_score=20.0), 10, max_gaps)
    assert GAP in peptides[0] and all(peptide.count(GAP) <= max_gaps for peptide in peptides)
    totals = np.add.reduceat(found.mass, found.residue_offsets[:-1])
    assert totals == pytest.approx(problem.hypotheses.mass[0], abs=0.01)


@pytest.mark.parametrize("seed", range(6))
def test_the_training_loss_and_gradient_equal_brute_force(seed):
    problem, scored, _ = random_graph(seed)
    rules = PathRules(error_penalty=1.0, squared_error_penalty=2.0)
    truth = every_path(scored, rules)[0][0]

    def loss(rules=rules):
        paths = every_path(scored, rules)
        right = [score for path, score in paths if path == truth]
        return np.logaddexp.reduce([score for _, score in paths]) - np.logaddexp.reduce(right)

    zeros = (NodeScores(*map(np.zeros_like, part)) for part in (scored.scores, scored.missing))
    gradient, tokens, only = Gradient(*zeros, np.zeros(2)), np.array(truth), np.zeros(1, np.int64)
    prefixes = np.append(0.0, np.cumsum(TOKENS.mass[tokens]))
    base = add_path_gradient(scored, COMBINATIONS, rules, only, prefixes, np.zeros(1), tokens, gradient)
    assert base == pytest.approx(loss(), abs=1e-3)
    assert gradient.penalties[0] == pytest.approx(
        (loss(rules._replace(error_penalty=1.01)) - base) / 0.01, abs=0.03
    )
    for values, slopes in zip(
        (*scored.scores, *scored.missing), (*gradient.scores, *gradient.missing), strict=True
    ):
        steepest = np.unravel_index(np.abs(slopes).argmax(), slopes.shape)
        values[steepest] += 0.01
        assert slopes[steepest] == pytest.approx((loss() - base) / 0.01, abs=0.03)
        values[steepest] -= 0.01
