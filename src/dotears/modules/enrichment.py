"""Over-representation of gene sets among the genes that a programme or a group moves."""

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd
from scipy.stats import false_discovery_control

COLUMNS = ["module", "gene_set", "direction", "overlap", "set_size", "odds_ratio", "pvalue", "padj", "genes"]

_MEMBER_Z = 3.0
_MOST_MEMBERS = 200  # of one direction; a response that moves half of all genes says little
_SMALLEST_SET = 3  # measured genes


def enrichment_of(z_scores: pd.DataFrame, gene_sets: Mapping[str, Collection[str]]) -> pd.DataFrame:
    """Return a row for each module and each gene set that shares a gene with it, the clearest first.

    `z_scores` is module × measured gene. The genes that rise and those that fall each get GSEApy's
    hypergeometric test against the measured genes, and the smaller p-value is doubled.
    """
    genes = z_scores.columns
    measured = {name: own for name, members in gene_sets.items() if len(own := set(members)) >= _SMALLEST_SET}
    if not measured or z_scores.empty:
        return pd.DataFrame(columns=COLUMNS)
    from gseapy.stats import calc_pvalues  # slow to import

    tables, background = [], set(genes)
    for module, z in zip(z_scores.index, z_scores.to_numpy(), strict=True):
        rows = []
        for direction, signed in (("up", z), ("down", -z)):
            top = np.argsort(-signed, kind="stable")[
                : min(_MOST_MEMBERS, np.count_nonzero(signed > _MEMBER_Z))
            ]
            tests = calc_pvalues(set(genes[top]), measured, background) if len(top) else ()
            for name, p, odds, overlap, size, hits in zip(*tests, strict=True):
                shared = ", ".join(gene for gene in genes[top] if gene in hits)
                rows.append((module, name, direction, overlap, size, odds, min(2 * p, 1), np.nan, shared))
        if rows:
            table = pd.DataFrame(rows, columns=COLUMNS).sort_values("pvalue").drop_duplicates("gene_set")
            untested = np.ones(len(measured) - len(table))
            tables.append(
                table.assign(padj=false_discovery_control([*table["pvalue"], *untested])[: len(table)])
            )
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=COLUMNS)
