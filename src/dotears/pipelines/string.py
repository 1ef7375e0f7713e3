"""Outside knowledge: STRING's links and the user's own, gene sets, and genes' aliases and positions."""

import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from kedro.pipeline import Pipeline

from dotears.analyses.evidence import without_hint
from dotears.analyses.held_out.fits import claimed_edges
from dotears.analyses.options import TrustOptions
from dotears.evidence.annotation import Annotation, AnnotationOptions, annotate
from dotears.evidence.edge_lists import reference_links
from dotears.evidence.gene_sets import NONE, PUBLIC, GeneSets, gene_sets_for
from dotears.evidence.links import Links
from dotears.evidence.string.lookup import StringOptions, string_links
from dotears.study.data import EXAMPLE, SelectedCells, StudyEffects
from dotears.study.fits import StudyNetworks
from dotears.study.run import step


def create_pipeline() -> Pipeline:
    """Return the pipeline `string`."""
    genes = ["cells", "networks", "params:trust"]
    string, references = ["params:string", "params:cache"], ["params:references", "params:fit.hints"]
    fetched: dict[str, tuple[Callable, list[str]]] = {
        "annotation": (look_up_annotation, ["effects", "params:annotation", "params:cache", "params:string"]),
        "gene_sets": (look_up_gene_sets, ["effects", "params:gene_sets", "params:cache"]),
    }
    return Pipeline(
        [
            *(
                step(fetch, inputs, name, name=f"evidence.{fetch.__name__}", pipeline="string", reuse=False)
                for name, (fetch, inputs) in fetched.items()
            ),
            step(
                look_up_string,
                genes + string,
                "string",
                name="evidence.STRING",
                pipeline="string",
                reuse=False,
            ),
            step(
                read_references,
                genes + references,
                "references",
                name="evidence.own_edge_lists",
                pipeline="string",
            ),
        ]
    )


def look_up_string(
    cells: SelectedCells, networks: StudyNetworks, trust: TrustOptions, options: StringOptions, cache: str
) -> Links:
    """Look up STRING's links among the genes of the networks. The example has made-up links of its own."""
    if options.source in ("api", "bulk") and networks.chosen.simulated:
        return Links("STRING", unavailable="The screen is simulated, so STRING cannot know its genes.")
    genes = [] if options.source == "none" else _linked_genes(cells, networks, trust)
    if options.source != EXAMPLE:
        return string_links(genes, options, Path(cache))
    from dotears.simulation.generators.example import write_example_links

    with tempfile.TemporaryDirectory() as folder:
        made_up = write_example_links(Path(folder), extended=True)
        return string_links(genes, replace(options, source=str(made_up)), Path(cache))


def look_up_annotation(
    effects: StudyEffects, options: AnnotationOptions, cache: str, string: StringOptions
) -> Annotation:
    """Look up which names mean one gene, and which genes are neighbours. No name leaves the machine."""
    whole = effects.whole
    if whole.simulated and options.source == PUBLIC:
        options = replace(options, source=NONE)
    names = [*whole.values.columns, *whole.values.index]
    return annotate(names, options, Path(cache), whole.var, string.species)


def look_up_gene_sets(effects: StudyEffects, source: str, cache: str) -> GeneSets:
    """Read the gene sets by which groups and programmes are named."""
    if effects.whole.simulated and source == PUBLIC:
        return GeneSets(unavailable="The screen is simulated, so no public set has its genes.")
    return gene_sets_for(effects.whole.values.columns.tolist(), source, cache)


def read_references(
    cells: SelectedCells, networks: StudyNetworks, trust: TrustOptions, files: list[str], hints: str | None
) -> list[Links]:
    """Read the links among the networks' genes in each of the user's edge lists, but for the fit's hint."""
    if not files:
        return []
    genes = _linked_genes(cells, networks, trust)
    hint = reference_links(hints, genes) if hints else None
    return without_hint([reference_links(file, genes) for file in files], hint)


def _linked_genes(cells: SelectedCells, networks: StudyNetworks, options: TrustOptions) -> list[str]:
    """Return the genes to look up: the selected ones, the measured sources, and those in an edge."""
    selected = [] if cells.screen is None else list(cells.screen.genes)
    others: set[str] = set()
    for position, network in enumerate(networks.compared.values()):
        if not set(selected).issuperset([*network.sources, *network.genes]):
            edges = claimed_edges(network, options) if position else network.edges()  # the chosen is first
            others.update(edges["source"], edges["target"], set(network.sources).intersection(network.genes))
    return selected + sorted(others.difference(selected))
