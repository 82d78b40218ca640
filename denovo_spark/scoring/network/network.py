"""One network model, applied to the views that it is for."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from denovo_spark.chemistry.ions import IonArrays, IonType, ion_arrays, primary_ions
from denovo_spark.errors import UserError
from denovo_spark.models.store import Model
from denovo_spark.scoring.network.layers import NumpyLayers
from denovo_spark.scoring.network.nets import ARCHITECTURE, FILTER_IONS, embedding_shapes, layer_shapes
from denovo_spark.scoring.network.site_features import Bonds, describe_bonds, peak_heights, usual_accuracy
from denovo_spark.scoring.network.views import view_context
from denovo_spark.search.sites import Proposals, missing_grid, propose_sites
from denovo_spark.search.types import Problem, Sites
from denovo_spark.spectra.batch import take_lists

PEAK_LIMIT = 300
_PROPOSING_IONS = 6


class SiteRows(NamedTuple):
    """Features of sites as some views see them, and the site that each row is of."""

    features: np.ndarray
    site: np.ndarray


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
    def __init__(self, model: Model) -> None:
        if model.parameters.get("architecture") != ARCHITECTURE:
            raise UserError(f"model '{model.name}' has a network architecture that needs a newer release")
        expected = [f"{name}.{part}" for name in layer_shapes(0) for part in ("weight", "bias")]
        if absent := [name for name in (*expected, *embedding_shapes()) if name not in model.arrays]:
            raise UserError(f"model '{model.name}' is damaged: it lacks the array {absent[0]}")
        self.layers = NumpyLayers(model.arrays)
        self.ions = ion_arrays(model.ion_types)
        self._filter_ions = ion_arrays(model.ion_types[:FILTER_IONS])
        self._proposing_ions = ion_arrays(model.ion_types[:_PROPOSING_IONS])

    def propose(self, problem: Problem, selected: np.ndarray) -> tuple[Proposals, np.ndarray]:
        """Every possible site of the selected views, and the filter's features of each."""
        proposals = propose_sites(problem.peaks, problem.views, selected, self._proposing_ions, PEAK_LIMIT)
        bonds = Bonds(proposals.in_view, proposals.mass, problem.views.mass[proposals.in_view])
        return proposals, _describe(problem, bonds, self._filter_ions, with_ions=True)

    def site_rows(self, problem: Problem, sites: Sites, selected: np.ndarray) -> SiteRows:
        return self._rows(problem, sites.offsets, sites.mass, selected, with_ions=True)

    def missing_rows(self, problem: Problem, selected: np.ndarray) -> SiteRows:
        return self._rows(problem, *missing_grid(problem.hypotheses), selected, with_ions=False)

    def _rows(
        self, problem: Problem, offsets: np.ndarray, mass: np.ndarray, selected: np.ndarray, with_ions: bool
    ) -> SiteRows:
        views = problem.views
        row_offsets, site = take_lists(offsets, views.hypothesis[selected])
        view = np.repeat(selected, np.diff(row_offsets))
        bonds = Bonds(view, mass[site] + views.shift[view], views.mass[view])
        return SiteRows(_describe(problem, bonds, self.ions, with_ions), site)


def _describe(problem: Problem, bonds: Bonds, ions: IonArrays, with_ions: bool) -> np.ndarray:
    peaks, views = problem.peaks, problem.views
    accuracy = usual_accuracy(len(views.mass))
    return describe_bonds(
        peaks, peak_heights(peaks), views, view_context(problem), accuracy, bonds, ions, with_ions
    )[0]
