from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from dotears.analyses.evidence import Evidence
from dotears.analyses.held_out.table import held_out_scores
from dotears.analyses.options import TrustOptions
from dotears.analyses.shortlist.selection import shortlist
from dotears.analyses.verdict import reach_verdict
from dotears.core.effects.effects import LOG2_FOLD_CHANGE, Effects
from dotears.core.network.network import Network
from dotears.evidence.annotation import AnnotationOptions, annotate
from dotears.methods.registry import METHODS


@pytest.fixture
def de_table():
    """A knockdown × gene matrix of calls (NaN: not tested) as a table of differential expression."""

    def build(genes, moved, change=-1.0):
        moved = np.asarray(moved, dtype=float).ravel()
        pvalue = np.where(moved == 1, 1e-9, moved + 0.5)
        return pd.DataFrame(
            {
                "knockdown": np.repeat(genes, len(genes)),
                "gene": np.tile(genes, len(genes)),
                "log2_fold_change": np.broadcast_to(change, (len(genes), len(genes))).ravel(),
                "pvalue": pvalue,
                "padj": pvalue,
                "significant": moved == 1,
            }
        )

    return build


@pytest.fixture
def as_network():
    def build(genes, weights, **fields):
        genes = list(genes)
        weights = pd.DataFrame(np.asarray(weights, dtype=float), index=genes, columns=genes)
        return Network(weights, pd.Series(-2.0, index=genes), **fields)

    return build


@pytest.fixture
def as_effects():
    """A square matrix of effects with one error for all. Every knockdown lowers its own gene by 2."""

    def build(genes, values, error=0.1, **fields):
        values = np.array(values, dtype=float)
        np.fill_diagonal(values, 2 if fields.get("direction") == "up" else -2)
        values = pd.DataFrame(values, index=list(genes[: len(values)]), columns=list(genes))
        return Effects(values, values * 0 + error, **{"unit": LOG2_FOLD_CHANGE} | fields)

    return build


@pytest.fixture
def judge(as_network, as_effects):
    """Scores, shortlist and verdict for each method's weights and the true effects, with noise if asked."""

    def run(genes, networks, effects, rng=None, *, held_out=True, evidence=None, options=None, **fields):
        options = options or TrustOptions(shuffles=400)
        noise = (
            np.zeros((2, *np.shape(effects))) if rng is None else rng.normal(0, 0.1, (2, *np.shape(effects)))
        )
        whole = as_effects(genes, effects + noise.mean(axis=0), 0.1 / 2**0.5, **fields)
        halves = [as_effects(genes, effects + part) for part in noise] if held_out else None
        networks = {
            name: as_network(genes, given, method=name, direct=METHODS[name].direct)
            if isinstance(given, np.ndarray)
            else given
            for name, given in networks.items()
        }
        fits = {name: [network] * 2 if held_out else [] for name, network in networks.items()}
        networks = {name: network for name, network in networks.items() if isinstance(network, Network)}
        annotation = annotate(genes, AnnotationOptions(source="none"), None, whole.var)
        scores = held_out_scores(fits, whole, halves, options)
        edges = shortlist(scores, networks, fits, whole, halves, evidence or Evidence(), options, annotation)
        verdict = reach_verdict(scores, edges, next(iter(networks.values())), whole)
        return SimpleNamespace(scores=scores.set_index(["method", "score"]), shortlist=edges, verdict=verdict)

    return run
