"""One network model, applied to the views that it is for."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from denovo_spark.chemistry.alphabet import TokenArrays
from denovo_spark.chemistry.ions import IonArrays, IonType, ion_arrays, primary_ions
from denovo_spark.errors import UserError
from denovo_spark.models.store import Model
from denovo_spark.scoring.confidence import sigmoid
from denovo_spark.scoring.network.ladders import ladder_ions
from denovo_spark.scoring.network.layers import NumpyLayers
from denovo_spark.scoring.network.nets import (
    ARCHITECTURE,
    FILTER_IONS,
    PROPOSING_IONS,
    array_names,
    perceptron,
)
from denovo_spark.scoring.network.roles import (
    PeakRows,
    Roles,
    add_roles,
    describe_peaks,
    peak_neighbours,
    step_table,
)
from denovo_spark.scoring.network.scene import Scene
from denovo_spark.scoring.network.site_features import Bonds, describe_bonds
from denovo_spark.search.sites import Proposals, Quota, missing_grid, propose_likely_sites, propose_sites
from denovo_spark.search.strings import make_strings
from denovo_spark.search.types import Sites
from denovo_spark.spectra.batch import take_lists

_FILTERED_PEAKS = 300


class SiteRows(NamedTuple):
    """Features of sites as some views see them, and the site that each row is of."""

    features: np.ndarray
    site: np.ndarray


class Proposed(NamedTuple):
    proposals: Proposals
    probability: np.ndarray
    # None under architecture 1.
    roles: Roles | None


def order_ion_types(discovered: Sequence[IonType], limit: int) -> tuple[IonType, ...]:
    """The order that the networks rely on: the four primary ions, two more that propose sites, the rest."""

    def same(a: IonType, b: IonType) -> bool:
        return (a.n_terminal, a.charge) == (b.n_terminal, b.charge) and abs(a.offset - b.offset) < 0.3

    def as_discovered(ion: IonType) -> IonType:
        unseen = replace(ion, name=f"{ion.name}^{ion.charge}", frequency=0.0)
        return next((known for known in discovered if same(known, ion)), unseen)

    primaries = primary_ions(discovered)
    ordered = [as_discovered(ion) for ion in (*primaries, replace(primaries[0], charge=3))]
    rest = sorted((ion for ion in discovered if ion not in ordered), key=lambda ion: -ion.frequency)
    # The next best N-terminal ion (a, for HCD) names the first sites, whose b and y ions are often absent.
    ordered += [ion for ion in rest if ion.n_terminal][:1]
    return tuple([*ordered, *(ion for ion in rest if ion not in ordered)][:limit])


class Network:
    def __init__(self, model: Model, tokens: TokenArrays) -> None:
        self.architecture = model.parameters.get("architecture", 0)
        if self.architecture not in range(1, ARCHITECTURE + 1):
            raise UserError(f"model '{model.name}' has a network architecture that needs a newer release")
        if absent := [name for name in array_names(self.architecture) if name not in model.arrays]:
            raise UserError(f"model '{model.name}' is damaged: it lacks the array {absent[0]}")
        # The weights of the ranker and the path; of the final ranker and that blend.
        self.blend, self.final_blend = model.parameters["blend"], model.parameters.get("final_blend")
        self.layers = NumpyLayers(model.arrays)
        self.ions, self.ladder_ions = ion_arrays(model.ion_types), ladder_ions(model.ion_types)
        self.proposing_ions = ion_arrays(model.ion_types[:PROPOSING_IONS])
        self._filter_ions = ion_arrays(model.ion_types[:FILTER_IONS])
        self._steps, self._strings = step_table(tokens.mass), make_strings(tokens, 1)

    def propose(self, scene: Scene, selected: np.ndarray, quota: Quota) -> Proposed:
        if self.architecture == 1:
            proposals, features = self.filter_rows(scene, selected)
            return Proposed(
                proposals, sigmoid(perceptron(self.layers, "filter", features)[:, 0].astype(float)), None
            )
        peaks, views = scene.problem.peaks, scene.problem.views
        rows = self.peak_rows(scene, selected)
        odds = perceptron(self.layers, "role", rows.features)
        proposals, merit = propose_likely_sites(
            peaks, views, selected, self.proposing_ions, odds, quota, self._strings
        )
        first_row = np.zeros(len(views.mass), np.int64)
        first_row[selected] = rows.offsets[:-1] - peaks.offsets[views.spectrum[selected]]
        return Proposed(proposals, sigmoid(merit), Roles(first_row, odds))

    def peak_rows(self, scene: Scene, selected: np.ndarray) -> PeakRows:
        peaks, views = scene.problem.peaks, scene.problem.views
        neighbours = peak_neighbours(peaks, scene.heights, self._steps)
        return describe_peaks(peaks, scene.heights, neighbours, views, scene.context, selected, self.ions)

    def filter_rows(self, scene: Scene, selected: np.ndarray) -> tuple[Proposals, np.ndarray]:
        """Architecture 1: every possible site of the selected views, and the filter's features of each."""
        peaks, views = scene.problem.peaks, scene.problem.views
        proposals = propose_sites(peaks, views, selected, self.proposing_ions, _FILTERED_PEAKS)
        bonds = Bonds(proposals.in_view, proposals.mass, views.mass[proposals.in_view], True)
        return proposals, _describe(scene, bonds, self._filter_ions, 0)[0]

    def site_rows(self, scene: Scene, sites: Sites, selected: np.ndarray, roles: Roles | None) -> SiteRows:
        bonds, site = _bonds_in_views(scene, sites.offsets, sites.mass, selected, with_ions=True)
        features, matches = _describe(scene, bonds, self.ions, self._role_columns)
        if roles is not None:
            add_roles(roles, bonds.in_view, matches, features)
        return SiteRows(features, site)

    def missing_rows(self, scene: Scene, selected: np.ndarray) -> SiteRows:
        bonds, site = _bonds_in_views(
            scene, *missing_grid(scene.problem.hypotheses), selected, with_ions=False
        )
        return SiteRows(_describe(scene, bonds, self.ions, self._role_columns)[0], site)

    @property
    def _role_columns(self) -> int:
        return len(self.proposing_ions.charge) if self.architecture > 1 else 0


def by_network(networks: Sequence[Network], model: np.ndarray) -> list[tuple[Network, np.ndarray]]:
    """Each network that `model` names, with the places that name it."""
    split = ((network, np.flatnonzero(model == index)) for index, network in enumerate(networks))
    return [(network, selected) for network, selected in split if len(selected)]


def _bonds_in_views(
    scene: Scene, offsets: np.ndarray, mass: np.ndarray, selected: np.ndarray, with_ions: bool
) -> tuple[Bonds, np.ndarray]:
    views = scene.problem.views
    row_offsets, site = take_lists(offsets, views.hypothesis[selected])
    view = np.repeat(selected, np.diff(row_offsets))
    return Bonds(view, mass[site] + views.shift[view], views.mass[view], with_ions), site


def _describe(
    scene: Scene, bonds: Bonds, ions: IonArrays, spare_columns: int
) -> tuple[np.ndarray, np.ndarray]:
    peaks, views = scene.problem.peaks, scene.problem.views
    return describe_bonds(
        peaks, scene.heights, views, scene.context, scene.accuracy, bonds, ions, spare_columns
    )
