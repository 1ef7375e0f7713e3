"""The option `genes`, for a user's table of effects."""

import logging
from collections.abc import Sequence

from dotears._support.errors import InputError
from dotears._support.wording import format_names
from dotears.core.effects.effects import Effects
from dotears.io.gene_lists import typed_genes
from dotears.io.options import ALL_GENES
from dotears.io.symbols import Symbols

log = logging.getLogger(__name__)


def with_genes(effects: Effects, genes: int | str | Sequence[str] | None) -> Effects:
    """Return the effects on the named genes alone. Every perturbation stays."""
    if genes is None or genes == ALL_GENES:
        return effects
    if isinstance(genes, int):
        raise InputError(
            "A number of `genes` selects by the variance in control cells, which a table of effects lacks. "
            "Name the genes, or leave `genes` out."
        )
    symbols = Symbols(effects.values.columns)
    found = {name: symbols.find(name) for name in typed_genes(genes, symbols.names)}
    columns = [symbols.names[places[0]] for places in found.values() if len(places) == 1]
    if not columns:
        raise InputError(
            f"The table has none of `genes`. Write them as it does: {format_names(symbols.names, 4)}."
        )
    if unknown := [name for name, places in found.items() if len(places) != 1]:
        log.warning("Listed genes left out (not in the table): %s.", format_names(unknown))
    return effects.subset(genes=columns)
