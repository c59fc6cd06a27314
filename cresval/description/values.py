"""Computing the features and the outline of records. NaN marks an object that a record lacks."""

import numpy as np

from cresval.description import features as f
from cresval.description.outline import (
    JET_NAMES,
    JETS,
    JETS_WITH_SHAPES,
    OTHER_OBJECTS,
    Outline,
    kinematics_of,
)
from cresval.description.particle_sums import ParticleSums
from cresval.formats.batch import Particles
from cresval.formats.codes import FROM_B_HADRON
from cresval.numerics.arrays import Array, Bools, Floats, Ints
from cresval.objects import definitions, species
from cresval.objects.build import merge
from cresval.objects.collection import Collection, sum_by_record, taken
from cresval.objects.jets import cluster, cluster_with_owners
from cresval.objects.kinematics import (
    OnePerRecord,
    rapidities,
    transverse_masses,
    transverse_momenta,
)
from cresval.objects.leptons import find_leptons
from cresval.objects.photons import isolated_photons
from cresval.objects.resonances import missing_momentum

_TOP, _TAU, _W, _Z, _HIGGS = 6, 15, 24, 23, 25
_CHARM, _BOTTOM = 4, 5
_METRIC = np.array([-1, -1, -1, 1])
# No detector sees farther along the beam.
_MAX_ETA = 5.0
# The outline has jets from here on, since a hard system may recoil against little.
_OUTLINED_PT = 3.0
# Where detectors have a tracker.
_CENTRAL = 2.5
# A jet has the flavour that carries this share of its pT.
_FLAVOUR_SHARE = 0.25


class _Object(OnePerRecord):
    """An object, or a system of several."""

    @classmethod
    def sum_of(cls, collection: Collection, at_least: int = 1) -> "_Object":
        everything = np.ones(len(collection.codes), bool)
        total = sum_by_record(collection.offsets, collection.momenta, everything)
        total[collection.counts < at_least] = np.nan
        return cls(total)

    def __add__(self, other: "_Object") -> "_Object":
        return _Object(self.momenta + other.momenta)

    def or_else(self, other: "_Object") -> "_Object":
        return _Object(np.where(np.isnan(self.momenta), other.momenta, self.momenta))

    def only_where(self, is_meant: Bools) -> "_Object":
        return _Object(np.where(is_meant[:, None], self.momenta, np.nan))

    def with_any(self, other: "_Object") -> "_Object":
        """The sum, or the one of the two that a record has."""
        return (self + other).or_else(self).or_else(other)


def _hardest(collection: Collection, count: int) -> list[_Object]:
    return [_Object(momenta) for momenta in collection.hardest_momenta(count)]


def _turn(first: _Object, second: _Object) -> Array:
    return np.asarray(np.pi - np.abs(np.pi - np.abs(first.phi - second.phi)))


def _scalar_sum(collection: Collection) -> Floats:
    pt = transverse_momenta(collection.momenta)
    return np.bincount(collection.records, pt, len(collection.counts)).astype(float)


class _Describer:
    def __init__(self, particles: Particles) -> None:
        self.values: dict[str, Array] = {}
        self.outlined: dict[str, Array] = {}
        self._particles = particles
        self._free = species.is_visible(particles.pids)
        self._tops = self._heavy([_TOP])

    def describe(self) -> None:
        leptons, photons = self._leptons(), self._photons()
        neutrinos = self._missing(leptons)
        all_jets, hard_jets, sums = self._jets()
        visible = _Object.sum_of(leptons).with_any(_Object.sum_of(photons))
        colourless = visible.with_any(neutrinos)
        self._system("colourless", colourless)
        jet, second_jet = _hardest(hard_jets, 2)
        core = self._hard_system(colourless, jet + second_jet)
        self._gaps("core_jet", core, jet)
        self.values["core_jet_pt"] = (core + jet).pt
        self._recoil(core, all_jets)
        everything = colourless.with_any(_Object.sum_of(hard_jets))
        self.values |= {"hard_y": everything.y, "hard_mass": everything.mass}
        self.values |= {"soft_recoil": everything.pt} | sums.features(core)
        self.outlined |= kinematics_of("system", core) | sums.flows(core, jet)

    def _hard_system(self, colourless: _Object, dijet: _Object) -> _Object:
        """What the record names; or else the first that the final state has."""
        taus = _Object.sum_of(self._heavy([_TAU]), at_least=2)
        self._system("taus", taus)
        # Without a history, soft leptons from hadrons pass for prompt ones.
        is_hard = np.hypot(colourless.pt, colourless.mass) > f.HARD_PT
        core = self._decays().or_else(taus).or_else(colourless.only_where(is_hard))
        lacks_one = np.isnan(core.pt)
        if not lacks_one.any():
            return core
        particles = self._particles
        quarks = Collection.of_particles(particles, np.abs(particles.pids) == _BOTTOM)
        from_b = Collection.of_particles(particles, particles.ancestry & FROM_B_HADRON != 0)
        first, second = _hardest(quarks, 2)
        strong = (first + second).or_else(_Object.sum_of(from_b)).or_else(dijet)
        self._system("strong", strong.only_where(lacks_one))
        return core.or_else(strong)

    def _recoil(self, core: _Object, jets: Collection) -> None:
        left = transverse_momenta(jets.momenta + core.momenta[jets.records])
        least = np.full(len(jets.counts), np.inf)
        np.fmin.at(least, jets.records, left)
        (recoil,) = _hardest(jets.select(left == least[jets.records]), 1)
        harder_top, softer_top = _hardest(self._tops, 2)
        self.values |= {
            "recoil_core_pt": (core + recoil).pt,
            "recoil_top1_dphi": _turn(recoil, harder_top),
            "recoil_top2_mass": (recoil + softer_top).mass,
        }

    def _two_hardest(self, name: str, collection: Collection) -> list[_Object]:
        self.values[f"n_{name}s"] = collection.counts
        found = _hardest(collection, 2)
        for rank, one in enumerate(found, 1):
            self.values |= {f"{name}{rank}_pt": one.pt, f"{name}{rank}_y": one.y}
            if f"{name}{rank}" in OTHER_OBJECTS:
                self.outlined |= kinematics_of(f"{name}{rank}", one)
        return found

    def _system(self, name: str, system: _Object) -> None:
        self.values |= {f"{name}_pt": system.pt, f"{name}_y": system.y, f"{name}_mass": system.mass}

    def _gaps(self, name: str, first: _Object, second: _Object) -> None:
        self.values[f"{name}_dphi"] = _turn(first, second)
        self.values[f"{name}_dy"] = np.abs(first.y - second.y)

    def _leptons(self) -> Collection:
        candidates = species.is_light_lepton(self._particles.pids)
        dressed = find_leptons(self._particles, candidates, definitions.Leptons(min_pt=0))
        self._free &= dressed.owners < 0
        leptons = dressed.collection
        first, second = self._two_hardest("lepton", leptons)
        self.values["lepton1_id"] = taken(leptons.codes, *leptons.hardest_rows(1))
        self.values["leptons_mass"] = (first + second).mass
        self._gaps("leptons", first, second)
        return leptons

    def _photons(self) -> Collection:
        settings = definitions.Photons(min_pt=f.HARD_PT)
        isolated = isolated_photons(self._particles, self._free, settings)
        self._free &= ~isolated
        photons = Collection.of_particles(self._particles, isolated)
        self._two_hardest("photon", photons)
        return photons

    def _missing(self, leptons: Collection) -> _Object:
        """Returns the invisible particles together, or the missing pT if the file has only that."""
        particles, (lepton,) = self._particles, _hardest(leptons, 1)
        invisible = ~species.is_visible(particles.pids) & species.is_prompt(particles)
        system = _Object.sum_of(Collection.of_particles(particles, invisible))
        if particles.missing is not None:
            pt, y = transverse_momenta(particles.missing), np.clip(np.nan_to_num(lepton.y), -9, 9)
            along = pt * np.sinh(y), pt * np.cosh(y)
            system = system.or_else(_Object(np.column_stack([particles.missing, *along])))
        missing = missing_momentum(particles)
        # Less than this is the rounding of the momenta in the file.
        self.values["missing_pt"] = np.maximum(transverse_momenta(missing), 1.0)
        self.outlined["missing.pt"] = self.values["missing_pt"]
        self.outlined["missing.phi"] = np.arctan2(missing[:, 1], missing[:, 0])
        self.values["lepton_mt"] = transverse_masses(lepton.momenta, missing)
        return system

    def _jets(self) -> tuple[Collection, Collection, ParticleSums]:
        """Returns all, and the hard ones."""
        settings = definitions.Jets(min_pt=_OUTLINED_PT, max_eta=_MAX_ETA)
        jets, owners = cluster_with_owners(self._particles, self._free, settings, definitions.JET)
        pt = transverse_momenta(jets.momenta)
        is_hard, is_counted = pt >= f.HARD_PT, pt >= f.SOFT_PT
        hard = jets.select(is_hard)
        for cut in f.JET_COUNT_CUTS:
            self.values[f"n_jets{cut}"] = jets.select(pt >= cut).counts
        self.values["jets_ht"] = _scalar_sum(hard)
        members = np.bincount(owners[owners >= 0], minlength=len(pt))
        ranked = []
        for rank, rows in enumerate(hard.hardest_rows(f.JETS_WITH_PT), 1):
            ranked.append(jet := _Object(taken(hard.momenta, rows)))
            self.values[f"jet{rank}_pt"] = jet.pt
            if rank <= f.JETS_WITH_RAPIDITY:
                self.values[f"jet{rank}_y"] = jet.y
            if rank <= 2:
                self.values[f"jet{rank}_mass"] = jet.mass
                self.values[f"n_in_jet{rank}"] = taken(members[is_hard], rows)
        first, second, *_ = ranked
        self.values["dijet_mass"] = (first + second).mass
        self._gaps("dijet", first, second)
        self._wide_jets(jets.select(is_counted))
        has_b = self._flavours(jets, owners, is_hard)
        unclustered = self._free & ~np.append(is_counted, False)[owners]
        self._soft(jets.select(is_counted & ~is_hard), unclustered)
        sums, by_rank = (
            ParticleSums.of(self._particles, self._free, owners),
            jets.hardest_rows(JETS),
        )
        everyone = OnePerRecord(jets.momenta)
        columns = kinematics_of("", everyone) | {".members": members, ".b": has_b}
        for key, column in columns.items():
            self.outlined |= {
                name + key: row
                for name, row in zip(JET_NAMES, taken(column, np.array(by_rank)), strict=True)
            }
        self.outlined |= sums.shapes(everyone, by_rank[:JETS_WITH_SHAPES])
        return jets, hard, sums

    def _wide_jets(self, jets: Collection) -> None:
        """Merging and matching scales are those of such jets, so the sign can turn on them."""
        settings = definitions.Clustering(algorithm="kt", radius=1.0, min_pt=f.HARD_PT)
        as_particles = Particles(jets.offsets, jets.codes, jets.momenta, np.empty(0, np.uint8))
        wide = cluster(as_particles, np.ones(len(jets.codes), bool), settings, definitions.JET)
        for rank, jet in enumerate(_hardest(wide, 2), 1):
            self.values[f"wide_jet{rank}_pt"] = jet.pt

    def _flavours(self, jets: Collection, owners: Ints, is_hard: Bools) -> Bools:
        """Returns which jets, hard or not, have a b quark."""
        particles, jet_pt = self._particles, transverse_momenta(jets.momenta)

        def tagged(carriers: Bools) -> Bools:
            rows = np.flatnonzero(carriers & (owners >= 0))
            pt = transverse_momenta(particles.momenta.take(rows, axis=0))
            return np.bincount(owners[rows], pt, len(jet_pt)) > _FLAVOUR_SHARE * jet_pt

        kinds = np.abs(particles.pids)
        has_b = tagged((kinds == _BOTTOM) | (particles.ancestry & FROM_B_HADRON != 0))
        self._in_decay("b_jet", self._two_hardest("b_jet", jets.select(is_hard & has_b)))
        self.values["n_c_jets"] = jets.select(is_hard & tagged(kinds == _CHARM) & ~has_b).counts
        (light,) = _hardest(jets.select(is_hard & ~has_b), 1)
        self.values["light_jet1_pt"] = light.pt
        return has_b

    def _soft(self, soft_jets: Collection, unclustered: Bools) -> None:
        (hardest,) = _hardest(soft_jets, 1)
        is_central = np.abs(rapidities(soft_jets.momenta)) < _CENTRAL
        self.values |= {
            "n_soft_jets": soft_jets.counts,
            "soft_ht": _scalar_sum(soft_jets),
            "soft_jet1_pt": hardest.pt,
            "soft_jet1_y": hardest.y,
            "soft_central_ht": _scalar_sum(soft_jets.select(is_central)),
            "n_particles": np.diff(self._particles.offsets),
            "unclustered_ht": _scalar_sum(Collection.of_particles(self._particles, unclustered)),
        }

    def _decays(self) -> _Object:
        """Returns the tops together or, in a record without any, the bosons."""
        tops, bosons = self._tops, self._heavy([_W, _Z, _HIGGS])
        first_top, second_top = self._two_hardest("top", tops)
        first_boson, second_boson = self._two_hardest("boson", bosons)
        self._in_decay("boson", [first_boson, second_boson])
        self.values |= {"top1_mass": first_top.mass, "boson1_mass": first_boson.mass}
        self._gaps("tops", first_top, second_top)
        self._system("tops", _Object.sum_of(tops, at_least=2))
        self._system("bosons", _Object.sum_of(bosons, at_least=2))
        return _Object.sum_of(tops).or_else(_Object.sum_of(bosons))

    def _in_decay(self, name: str, ranked: list[_Object]) -> None:
        """An object's top is the one in whose frame it has less energy."""
        tops = _hardest(self._tops, 2)
        for rank, one in enumerate(ranked, 1):
            first, second = (
                (top.momenta * one.momenta * _METRIC).sum(axis=1) / top.mass for top in tops
            )
            self.values[f"{name}{rank}_energy_in_top"] = np.fmin(first, second)
            self.values[f"{name}{rank}_top_dy"] = np.abs(
                one.y - np.where(second < first, tops[1].y, tops[0].y)
            )

    def _heavy(self, kinds: list[int]) -> Collection:
        """As they decayed, or as they stand in the final state."""
        particles, decayed = self._particles, self._particles.resonances
        is_stable = np.isin(np.abs(particles.pids), kinds)
        stable = Collection.of_particles(particles, is_stable)
        if decayed is None:
            return stable
        everything = Collection(decayed.offsets, decayed.momenta, decayed.pids)
        return merge([stable, everything.select(np.isin(np.abs(decayed.pids), kinds))])


def describe(particles: Particles) -> tuple[dict[str, Array], Outline]:
    """The features by name, in single precision, without those that none of the records has."""
    describer = _Describer(particles)
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        describer.describe()
    single = {name: column.astype(np.float32) for name, column in describer.values.items()}
    present = {name: column for name, column in single.items() if not np.isnan(column).all()}
    return present, Outline.of(describer.outlined, len(particles))
