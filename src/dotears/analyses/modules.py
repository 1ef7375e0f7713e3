"""Groups and programmes as a study shows them, and their check on held-out cells."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from dotears._support.wording import counted, format_names, listed
from dotears.analyses.blocks import Block, Column, Folded, Heading, Paragraph, Pictures, View, sortable_table
from dotears.analyses.differences import FDR, variance_of_sums
from dotears.analyses.grid import CONFIRMING_Z, RESPONDING_Z
from dotears.analyses.record import Analysis, Cite, Omission
from dotears.core.effects import drawing, statistics
from dotears.core.effects.effects import Effects
from dotears.core.effects.names import own_entries, split_names
from dotears.core.pictures import legible
from dotears.evidence.gene_sets import HALLMARK_CITATION, GeneSets
from dotears.modules.groups import ALIKE
from dotears.modules.modules import Modules, group_responses
from dotears.modules.structure import denoised_effects, structure_of

_FACTORISATION = "Wang and Stephens (2021). Empirical Bayes matrix factorization. JMLR 22, 120."
_GSEAPY = "Fang, Liu and Peltz (2023). GSEApy. Bioinformatics 39, btac757."
_NAMED_GENES, _NAMED_GROUPS = 6, 2
_HEAT_MAP = (40, 60)  # rows and genes
_FEWEST_FOR_TSNE = 60


@dataclass(frozen=True, eq=False)
class ModuleTables:
    """What a study keeps of `find_modules`."""

    groups: pd.DataFrame
    programmes: pd.DataFrame
    enrichment: pd.DataFrame
    opposites: pd.DataFrame
    scores: pd.DataFrame  # perturbation × programme
    loadings: pd.DataFrame  # programme × gene
    heat_map: pd.DataFrame  # the clearest denoised effects, clustered
    is_significant: np.ndarray  # of those, by their raw effects
    places: pd.DataFrame  # `x` and `y` of each perturbation that drives a programme
    held_out: dict[str, float]  # the shares of members and of drivers that the other half confirms
    gene_sets: GeneSets


class GroupsAndProgrammes(Analysis):
    """Which perturbations act together, and on what."""

    name = "modules"
    title = "Groups"

    @staticmethod
    def compute(effects: Effects, halves: Sequence[Effects] | None, gene_sets: GeneSets) -> ModuleTables:
        """Find the perturbations that act alike and the programmes that they drive, and name them."""
        structure, enrichment = structure_of(effects), Modules(effects, gene_sets).enrichment
        named = (
            enrichment[enrichment["padj"] <= FDR].drop_duplicates("module").set_index("module")["gene_set"]
        )
        z_scores = group_responses(effects)[1]
        groups = _described("group", structure.groups, z_scores, named)
        groups["similarity"] = list(structure.group_similarity.values())
        drivers = structure.summary["drivers"].to_dict()
        programmes = _described("programme", drivers, structure.loading_z, named)
        programmes = programmes.join(structure.summary[["variance_share", "general"]], on="programme")
        held_out = {}
        if halves:
            groups["halves"] = [
                sum(_is_found(own, half) for half in halves) for own in structure.groups.values()
            ]
            programmes["halves"] = sum(_recurs(structure.loading_z, half) for half in halves)
            held_out = _held_out_shares(halves)
        return ModuleTables(
            groups,
            programmes,
            enrichment,
            structure.opposites,
            structure.scores,
            structure.loadings,
            *_heat_map(effects),
            _places(effects),
            held_out,
            GeneSets({}, gene_sets.is_hallmark, gene_sets.unavailable),
        )

    def tables(self) -> dict[str, pd.DataFrame]:
        found = self.result
        tables = {name: getattr(found, name) for name in ("groups", "programmes", "enrichment", "opposites")}
        if len(found.loadings):
            tables["programme_scores"] = found.scores.rename_axis("perturbation").reset_index()
            tables["programme_loadings"] = found.loadings.T.rename_axis("gene").reset_index()
        return {f"tables/{name}.csv": table for name, table in tables.items()}

    def metrics(self) -> dict[str, Any]:
        found = self.result
        counts = {"groups": len(found.groups), "grouped_perturbations": int(found.groups["size"].sum())}
        return {"modules": counts | {"programmes": len(found.programmes), "held_out": found.held_out}}

    def summary(self) -> Iterator[str]:
        groups = self.result.groups
        for row in groups.head(_NAMED_GROUPS).itertuples():
            members = row.members.split(", ")
            names = listed(members) if len(members) <= _NAMED_GENES else format_names(members, _NAMED_GENES)
            moves = [
                f"{verb} {format_names(genes.split(', ')[:3])}"
                for verb, genes in (("lower", row.falls), ("raise", row.rises))
                if genes
            ]
            what = f": they {' and '.join(moves)}" if moves else ""
            yield f"{names} act together{what}" + (f" ({_readable(row.gene_set)})." if row.gene_set else ".")
        if len(groups) > _NAMED_GROUPS:
            yield f"The screen has {counted(len(groups) - _NAMED_GROUPS, 'further group')}."

    def heading(self) -> str:
        return f"Which {self.findings.noun}s act together, and on what"

    def figures(self) -> dict[str, Figure]:
        table, effects = self.result.heat_map, self.findings.effects
        # Margins by the number of letters, since measuring a hundred names would double the cost.
        left, below = (0.5 + 0.085 * max(len(legible(name)) for name in axis) for axis in table.axes)
        rows = min(4.7, 1.2 + 0.16 * len(table))
        width, height = left + 7.6, below + rows + 0.5
        figure = Figure(figsize=(width, height))
        ax = figure.add_axes((left / width, below / height, 6.9 / width, rows / height))
        own = own_entries(split_names(table.index, effects.values.columns), table.columns)
        title = "Denoised effects (× is significant in the raw effects)"
        drawing.draw_heatmap(table, own, effects.direction, self.findings.unit, title, ax)
        y, x = np.nonzero(self.result.is_significant)
        ax.scatter(x, y, s=6, marker="x", color="0.15", linewidths=0.5)
        return {"modules": figure}

    def page(self) -> Iterator[Block]:
        found, noun = self.result, self.findings.noun
        shared = [
            Column(("falls",), "Genes that fall", "prose"),
            Column(("rises",), "Genes that rise", "prose"),
            Column(("gene_set",), "Gene set", "prose", "The clearest enrichment, if any is significant."),
            Column(
                ("halves",), "Halves", "count", "In how many halves of the data it was found again.", "of 2"
            ),
        ]
        if found.groups.empty:
            yield Paragraph(f"No two {noun}s clearly act alike.")
        else:
            similarity = Column(
                ("similarity",), "Similarity", "number", "Corrected for noise; 1 is identical."
            )
            columns = [Column(("members",), "Members", "prose"), similarity, *shared]
            yield sortable_table("Groups", self._for_page(found.groups), columns)
        for kind, role in (("groups", "members"), ("programmes", "drivers")):
            if kind in found.held_out:
                yield Paragraph(
                    f"Of the {kind} that were found in one half, {found.held_out[kind]:.0%} of the {role} "
                    "showed the response in the other half. Chance would give 2%.",
                    "quiet",
                )
        if len(found.opposites):
            pairs = [
                f"{row.first} and {row.second} ({row.similarity:.2f})" for row in found.opposites.itertuples()
            ]
            yield Paragraph(f"These act in opposite ways: {format_names(pairs, 6)}.")
        yield Pictures({"modules": "A clustered heat map of the denoised effects"})
        if len(found.programmes):
            columns = [
                Column(("programme",), "Programme", "text"),
                Column(("variance_share",), "Variance", "share", "Its share of all the denoised effects."),
                Column(
                    ("general",), "General", "flag", "Many unlike perturbations set it off, as with stress."
                ),
                Column(("members",), "Drivers", "prose", "They set it off, or its opposite, beyond doubt."),
                *shared,
            ]
            table = sortable_table("Programmes", self._for_page(found.programmes), columns)
            yield Folded(
                f"{counted(len(found.programmes), 'programme')}: responses that several {noun}s share",
                [table],
            )
        if len(found.places) > 2:
            yield Heading(f"A map of the {len(found.places):,} {noun}s that drive a programme")
            group_of = {name: n for n, own in enumerate(found.groups["members"]) for name in own.split(", ")}
            points = [[name, x, y, group_of.get(name, -1)] for name, x, y in found.places.itertuples()]
            yield View("mapView", points)

    def _for_page(self, table: pd.DataFrame) -> pd.DataFrame:
        shortened = [format_names(own.split(", "), 12) for own in table["members"]]
        table = table.assign(members=shortened, gene_set=table["gene_set"].map(_readable))
        return self.findings.labelled(table.mask(table == ""))

    def methods(self, cite: Cite) -> Iterator[str]:
        yield (
            f"Effects were denoised, and programmes found, by empirical Bayes matrix factorisation"
            f"{cite(_FACTORISATION)}. Groups came from average linkage at a noise-corrected cosine of "
            f"{ALIKE}."
        )
        if len(self.result.enrichment):
            sets = (
                f"the hallmark sets{cite(HALLMARK_CITATION)}"
                if self.result.gene_sets.is_hallmark
                else "gene sets"
            )
            yield f"Both were tested for {sets} against the measured genes, with GSEApy{cite(_GSEAPY)}."

    def omissions(self) -> Iterator[Omission]:
        if cause := self.result.gene_sets.unavailable:
            yield Omission("Names for the groups and programmes", cause)


def _readable(gene_set: str) -> str:
    return (
        gene_set.removeprefix("HALLMARK_").replace("_", " ").lower() if "HALLMARK_" in gene_set else gene_set
    )


def _described(
    kind: str, members: dict[str, list[str]], z_scores: pd.DataFrame, named: pd.Series
) -> pd.DataFrame:
    """Return a row for each group or programme, with the genes that it moves most clearly."""
    rows = []
    for name, own in members.items():
        z = z_scores.loc[name]
        z = z[z.abs() > RESPONDING_Z]
        clearest = [", ".join((sign * z[sign * z > 0]).nlargest(_NAMED_GENES).index) for sign in (-1, 1)]
        rows.append((name, ", ".join(own), len(own), len(z), *clearest, named.get(name, "")))
    return pd.DataFrame(rows, columns=[kind, "members", "size", "genes", "falls", "rises", "gene_set"])


def _is_found(members: list[str], half: Effects) -> bool:
    """Return whether one of a half's groups holds most of these members."""
    return any(len(set(members) & set(own)) > len(members) / 2 for own in structure_of(half).groups.values())


def _recurs(loading_z: pd.DataFrame, half: Effects) -> np.ndarray:
    """Return for each programme whether one of a half's has loadings at a cosine of a half or more."""
    ours, its = (each.to_numpy() for each in (loading_z, structure_of(half).loading_z))
    lengths = np.outer(np.linalg.norm(ours, axis=1), np.linalg.norm(its, axis=1))
    return (np.abs(ours @ its.T) > lengths / 2).any(axis=1)


def _held_out_shares(halves: Sequence[Effects]) -> dict[str, float]:
    """Return how often a member or driver that one half found shows that response in the other half."""
    shown: dict[str, list[np.ndarray]] = {"groups": [], "programmes": []}
    for fitted, other in (halves, halves[::-1]):
        structure, (means, z_scores) = structure_of(fitted), group_responses(fitted)
        for name, members in structure.groups.items():
            shown["groups"].append(
                _along(other, members, means.loc[name] * (z_scores.loc[name].abs() > RESPONDING_Z))
            )
        for name, drivers in structure.summary["drivers"].items():
            signs = np.sign(structure.scores.loc[drivers, name].to_numpy())
            shown["programmes"].append(signs * _along(other, drivers, structure.loadings.loc[name]))
    return {kind: float(np.mean(np.concatenate(z) > CONFIRMING_Z)) for kind, z in shown.items() if z}


def _along(effects: Effects, names: list[str], response: pd.Series) -> np.ndarray:
    """Return the z-score of each of these rows along a response, without its own gene."""
    rows = effects.values.index.get_indexer(names)
    values, errors = (table.to_numpy()[rows] for table in (effects.values, effects.errors))
    terms = response.to_numpy() / errors * (np.arange(len(response)) != effects.target_columns[rows, None])
    sums = np.vecdot(terms, statistics.z_scores(values, errors))
    return sums / np.sqrt(np.maximum(variance_of_sums(effects, terms), 1e-30))


def _heat_map(effects: Effects) -> tuple[pd.DataFrame, np.ndarray]:
    denoised = pd.DataFrame(denoised_effects(effects)[0], *effects.values.axes, copy=False)
    table = drawing.heatmap_table(denoised, effects.errors, effects.own_entries, *_HEAT_MAP)
    rows = effects.values.index.get_indexer(table.index)
    own = own_entries([effects.parts[row] for row in rows], effects.values.columns)
    responds = statistics.responses(effects.values.to_numpy()[rows], effects.errors.to_numpy()[rows], own)
    return table, responds[:, effects.values.columns.get_indexer(table.columns)]


def _places(effects: Effects) -> pd.DataFrame:
    """Return two coordinates for each driver, such that those with a like mix of programmes lie close."""
    from sklearn.decomposition import PCA
    from sklearn.manifold import TSNE

    structure = structure_of(effects)
    names = list(dict.fromkeys(name for drivers in structure.summary["drivers"] for name in drivers))
    if len(names) < 3 or len(structure.loadings) < 2:
        return pd.DataFrame(columns=["x", "y"])
    mix = structure.scores.loc[names].to_numpy() * np.linalg.norm(
        structure.loadings / structure.gene_error, axis=1
    )
    mix /= np.linalg.norm(mix, axis=1, keepdims=True)
    embedding = (
        PCA(2, svd_solver="full")
        if len(names) < _FEWEST_FOR_TSNE
        else TSNE(perplexity=15, max_iter=400, random_state=0)
    )
    places = embedding.fit_transform(mix).astype(float)
    return pd.DataFrame((places / max(np.abs(places).max(), 1e-12)).round(4), names, ["x", "y"])
