"""The nodes of the pipeline `string`."""

from dotears.analyses.evidence import without_hint
from dotears.analyses.held_out.fits import claimed_edges
from dotears.analyses.options import TrustOptions
from dotears.core.network.network import Network
from dotears.evidence.links import Links
from dotears.evidence.string.lookup import StringOptions
from dotears.study.cached_data import CachedScreen, Cells
from dotears.study.datasets.inputs import EdgeList, StringDatabase


def list_linked_genes(cells: Cells, networks: dict[str, Network], options: TrustOptions) -> list[str]:
    """Return the genes to look up: the selected ones, the measured sources, and those in an edge."""
    selected = list(cells.screen.genes) if isinstance(cells, CachedScreen) else []
    others: set[str] = set()
    for position, network in enumerate(networks.values()):
        if not set(selected).issuperset([*network.sources, *network.genes]):
            edges = claimed_edges(network, options) if position else network.edges()  # the chosen is first
            others.update(edges["source"], edges["target"], set(network.sources).intersection(network.genes))
    return selected + sorted(others.difference(selected))


def fetch_string(
    database: StringDatabase, genes: list[str], network: Network, options: StringOptions
) -> Links:
    """Return STRING's links among the genes."""
    if network.simulated and options.source in ("api", "bulk"):
        return Links("STRING", unavailable="The screen is simulated, so STRING cannot know its genes.")
    return database(genes, options)


def read_references(genes: list[str], references: list[EdgeList], hints: list[EdgeList]) -> list[Links]:
    """Return the links among the genes in each of the user's edge lists, but for the fit's hint."""
    hint = hints[0](genes) if hints and references else None
    return without_hint([links_among(genes) for links_among in references], hint)
