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
from dotears.evidence.string.lookup import StringOptions, regulatory_links, string_links
from dotears.study.data import EXAMPLE, SelectedCells, StudyEffects
from dotears.study.fits import StudyNetworks
from dotears.study.run import step

_SERVICES = ("api", "bulk")


def create_pipeline() -> Pipeline:
    """Return the pipeline `string`."""
    genes, string = ["cells", "networks", "params:trust"], ["params:string", "params:cache"]
    lists = [*genes, "string", *string, "params:references", "params:fit.hints"]
    nodes: dict[str, tuple[Callable, list[str], str]] = {
        "annotation": (look_up_annotation, ["effects", "params:annotation", *string], "annotation"),
        "gene_sets": (look_up_gene_sets, ["effects", "params:gene_sets", "params:cache"], "gene_sets"),
        "STRING": (look_up_string, genes + string, "string"),
        "edge_lists": (read_edge_lists, lists, "references"),
    }
    return Pipeline(
        [
            step(*node, name=f"evidence.look_up_{name}", pipeline="string", reuse=False)
            for name, node in nodes.items()
        ]
    )


def look_up_string(
    cells: SelectedCells, networks: StudyNetworks, trust: TrustOptions, options: StringOptions, cache: str
) -> Links:
    """Look up STRING's physical links among the networks' genes. The example has made-up links of its own."""
    if options.source in _SERVICES and networks.chosen.simulated:
        return Links("STRING", unavailable="The screen is simulated, so STRING cannot know its genes.")
    genes = [] if options.source == "none" else _linked_genes(cells, networks, trust)
    if options.source != EXAMPLE:
        return string_links(genes, options, Path(cache), networks.chosen.genes)
    from dotears.simulation.generators.example import write_example_links

    with tempfile.TemporaryDirectory() as folder:
        made_up = write_example_links(Path(folder), extended=True)
        return string_links(genes, replace(options, source=str(made_up)), Path(cache))


def look_up_annotation(
    effects: StudyEffects, options: AnnotationOptions, string: StringOptions, cache: str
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


def read_edge_lists(
    cells: SelectedCells,
    networks: StudyNetworks,
    trust: TrustOptions,
    physical: Links,
    options: StringOptions,
    cache: str,
    files: list[str],
    hints: str | None,
) -> list[Links]:
    """Read STRING's regulatory network and the user's own edge lists, but for one that was the fit's hint."""
    is_off = options.source in ("none", EXAMPLE) or (options.source in _SERVICES and physical.unavailable)
    if is_off and not files:
        return []
    genes = _linked_genes(cells, networks, trust)
    lists = [reference_links(file, genes) for file in files]
    if not is_off:
        regulatory = regulatory_links(genes, options, Path(cache), networks.chosen.genes)
        lists += [regulatory] if options.source in _SERVICES or not regulatory.unavailable else []
    return without_hint(lists, reference_links(hints, genes) if hints else None)


def _linked_genes(cells: SelectedCells, networks: StudyNetworks, options: TrustOptions) -> list[str]:
    """Return the genes to look up: the selected ones, the measured sources, and those in an edge."""
    selected = [] if cells.screen is None else list(cells.screen.genes)
    others: set[str] = set()
    for position, network in enumerate(networks.compared.values()):
        if not set(selected).issuperset([*network.sources, *network.genes]):
            edges = claimed_edges(network, options) if position else network.edges()  # the chosen is first
            others.update(edges["source"], edges["target"], set(network.sources).intersection(network.genes))
    return selected + sorted(others.difference(selected))
