"""Simulated phosphopeptides, made from real spectra: fragments gain the phosphate, and some lose H3PO4."""

from collections import Counter
from dataclasses import replace

import numpy as np

from denovo_spark.chemistry.alphabet import Alphabet, Token
from denovo_spark.chemistry.masses import ISOTOPE_SPACING, WATER, mass_to_mz
from denovo_spark.chemistry.modifications import parse_modification
from denovo_spark.chemistry.tolerance import Tolerance
from denovo_spark.errors import UserError
from denovo_spark.graph.options import SearchOptions
from denovo_spark.graph.run_counts import RunCounts, modification_key
from denovo_spark.spectra.rewrite import substitute
from denovo_spark.training.examples import Example

_RULE = "Phospho@STY"
_PHOSPHATE = parse_modification(_RULE)[0].mass
_SITE_ODDS = {"S": 1.0, "T": 0.35, "Y": 0.2}
# The share of peptides with no site, with one, and so on, where they have the residues.
_SITE_COUNTS, _SITE_COUNTS_IN_A_TRAP = (0.15, 0.68, 0.17), (0.1, 0.55, 0.28, 0.07)
# The log odds that a fragment has lost the acid: their mean and their spread over spectra, and within one.
_LOSS_ODDS, _LOSS_ODDS_IN_A_TRAP, _LOSS_SPREAD = (0.7, 1.6), (-0.1, 0.9), 0.9


def phosphorylate(
    options: SearchOptions,
    examples: list[Example],
    tolerance: Tolerance,
    in_trap: bool,
    random: np.random.Generator,
) -> tuple[SearchOptions, list[Example]]:
    """An enriched run of these peptides, and its options. Unchanged if the run modifies S, T or Y already."""
    plain = options.alphabet()
    if any(token.shift for token in plain.tokens if token.letter in _SITE_ODDS):
        return options, examples
    try:
        enriched = replace(options, variable_modifications=(*options.variable_modifications, _RULE))
    except UserError:
        return options, examples
    alphabet = enriched.alphabet()
    index = {token: place for place, token in enumerate(alphabet.tokens)}
    same = np.array([index[token] for token in plain.tokens])
    made, shares = [], _SITE_COUNTS_IN_A_TRAP if in_trap else _SITE_COUNTS
    for example in examples:
        example = example._replace(tokens=same[example.tokens])
        odds = np.array([_SITE_ODDS.get(alphabet.tokens[token].letter, 0.0) for token in example.tokens])
        count = min(int(random.choice(len(shares), p=shares)), int(np.count_nonzero(odds)))
        sites = random.choice(len(odds), count, replace=False, p=odds / odds.sum()) if count else ()
        level = random.normal(*(_LOSS_ODDS_IN_A_TRAP if in_trap else _LOSS_ODDS))
        for site in sites:
            old = alphabet.tokens[example.tokens[site]]
            new = replace(old, shift=_PHOSPHATE, variable_count=old.variable_count + 1)
            tokens = example.tokens.copy()
            tokens[site] = index[new]
            example = _with_site(example, tokens, new, alphabet, tolerance, level, random)
        for site in sites:
            example = _with_signs(example, alphabet.tokens[example.tokens[site]], in_trap, random)
        made.append(example)
    return replace(enriched, run_counts=_count_modifications(made, alphabet)), made


def _with_site(
    example: Example,
    tokens: np.ndarray,
    site: Token,
    alphabet: Alphabet,
    tolerance: Tolerance,
    level: float,
    random: np.random.Generator,
) -> Example:
    old, new = alphabet.arrays.mass[example.tokens], alphabet.arrays.mass[tokens]
    mz = substitute(example.mz, old, new, example.charge, tolerance.ppm, tolerance.da)
    intensity, floor = example.intensity.astype(float), example.intensity.min()
    if loss := site.fragmentation.fragment_loss:
        moved = np.flatnonzero(mz > example.mz + 1)
        per_charge = (mz[moved] - example.mz[moved]) / _PHOSPHATE
        # A fragment with a spare proton keeps the acid more often. An ion's isotope peaks share one draw.
        ion = np.cumsum(np.diff(mz[moved], prepend=0.0) > 1.1)
        odds = (
            level
            + (per_charge - 1)
            + random.normal(0, _LOSS_SPREAD, len(moved) + 1)[np.minimum(ion, len(moved))]
        )
        lost = intensity[moved] / (1 + np.exp(-odds))
        intensity[moved] -= lost
        mz, intensity = np.append(mz, mz[moved] - loss * per_charge), np.append(intensity, lost)
    kept = np.flatnonzero(intensity >= 0.8 * floor)
    return _sorted(example._replace(tokens=tokens, mass=new.sum() + WATER), mz[kept], intensity[kept])


def _with_signs(example: Example, site: Token, in_trap: bool, random: np.random.Generator) -> Example:
    """Add the site's diagnostic ions, and the precursor less its losses."""
    chemistry, tallest, charge = site.fragmentation, float(example.intensity.max()), example.charge
    peaks = [
        (mz, random.uniform(0.05, 1))
        for mz in chemistry.diagnostic_ions
        if not in_trap and random.random() < 0.7
    ]
    if random.random() < (0.93 if in_trap else 0.5):
        height = np.exp(random.normal(0.7 if in_trap else -1.5, 0.8))
        for loss, share in zip(chemistry.precursor_losses, (1.0, 0.4), strict=False):
            mz = mass_to_mz(example.mass - loss, charge)
            peaks += [(mz, height * share), (mz + ISOTOPE_SPACING / charge, height * share / 2)]
    added = np.array(peaks).reshape(-1, 2)
    return _sorted(
        example, np.append(example.mz, added[:, 0]), np.append(example.intensity, tallest * added[:, 1])
    )


def _sorted(example: Example, mz: np.ndarray, intensity: np.ndarray) -> Example:
    order = np.argsort(mz)
    return example._replace(mz=mz[order], intensity=intensity[order])


def _count_modifications(examples: list[Example], alphabet: Alphabet) -> RunCounts:
    tokens = [alphabet.tokens[token] for example in examples for token in example.tokens]
    counts = Counter(modification_key(*each) for token in tokens for each in token.modifications)
    return RunCounts(residues=len(tokens), modifications=tuple(sorted(counts.items())))
