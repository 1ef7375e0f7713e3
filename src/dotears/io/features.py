"""Keeping guides, antibodies and other features that are no genes out of the genes and the totals."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from dotears.io.joined import with_columns
from dotears.io.labels.columns import columns_named, encode, texts
from dotears.io.labels.guide_names import name_spans
from dotears.io.opened import GuideCounts, Layer, OpenedFile
from dotears.io.symbols import namings
from dotears.io.tables import heading_key
from dotears.io.values import holds_whole_counts
from dotears.io.vocabulary import (
    CONTROL_LABEL,
    FEATURE_TYPE_KEYS,
    GUIDE_FEATURES,
    GUIDE_KEYS,
    NO_LABEL,
    OTHER_FEATURES,
    SYMBOL_KEYS,
)

_GUIDES, _ANTIBODIES = "CRISPR Guide Capture", "Antibody Capture"
_TARGET_KEYS = ("targetgenename", "intendedtargetname", "targetgene", "genetarget", "target", "targetgeneid")
_MOST_TYPES = 12


def without_other_features(opened: OpenedFile) -> OpenedFile:
    """Return the file with only genes in its layers. Any guides' counts are kept apart."""
    types: dict[str, str] = {}  # by the features' names, since raw's var may lack the column
    for var in {id(layer.var): layer.var for layer in opened.layers.values()}.values():
        types |= _other_features(var, opened.obs)
    if not types:
        return opened
    genes: dict[str, Layer] = {}
    guides: dict[str, Layer] = {}
    for name, layer in opened.layers.items():
        kinds = [types.get(key, "") for key in _keys(layer.var)]
        is_guide = np.array([bool(GUIDE_FEATURES.search(kind)) for kind in kinds])
        for layers, kept in ((genes, np.array(kinds) == ""), (guides, is_guide)):
            if kept.any():
                layers[name] = Layer(with_columns(layer.matrix, np.flatnonzero(kept)), layer.var[kept])
    if not genes:
        return opened
    gene_ids = set(namings(next(iter(genes.values())).var, None)[0].ids.names)
    counts = guide_counts_of(replace(opened, layers=guides), opened.obs.index, gene_ids) if guides else ()
    left_out = ", ".join(f"{number:,} ({kind})" for kind, number in Counter(types.values()).items())
    return replace(
        opened,
        layers=genes,
        guide_counts=counts or opened.guide_counts,
        notes=(*opened.notes, f"Features that are no genes, left out of the genes and totals: {left_out}."),
    )


def guide_counts_of(
    guides: OpenedFile, cells: pd.Index, gene_ids: Collection[str] = ()
) -> tuple[GuideCounts, ...]:
    """Return the counts in a file whose features are all guides, placed among these cells, if it has any."""
    names = sorted(guides.layers, key=lambda name: ("assign" not in name, name != "X", name))
    layer = next(
        (guides.layers[name] for name in names if holds_whole_counts(guides.layers[name].matrix)), None
    )
    if layer is None:
        return ()
    own = guides.obs.index
    places = np.arange(len(cells)) if own.equals(cells) else cells.get_indexer(own)
    targets = guide_targets_in(layer.var.rename_axis("id").reset_index(allow_duplicates=True), gene_ids)
    ids = texts(layer.var.index)
    named = [texts(layer.var[key]) for key in columns_named(layer.var, SYMBOL_KEYS[:-1])]
    is_telling = bool(named) and not targets and len(set(named[0])) == len(ids)  # ids may be mere numbers
    return (GuideCounts(layer.matrix, named[0] if is_telling else ids, places, targets),)


def guide_targets_in(reference: pd.DataFrame, gene_ids: Collection[str] = ()) -> dict[str, str]:
    """Return the guides' targets, by id and by name, from a feature reference. It may tell none.

    As in Cell Ranger, `target_gene_id` comes first where it is among the measured `gene_ids`.
    """
    targets: dict[str, str] = {}
    by_id = columns_named(reference, ["targetgeneid"])
    for place, key in enumerate([*by_id, *columns_named(reference, _TARGET_KEYS)]):
        for guide_key in columns_named(reference, ("id", "name", "genename")):
            for guide, target in zip(texts(reference[guide_key]), texts(reference[key]), strict=True):
                if not NO_LABEL.fullmatch(target) and (place >= len(by_id) or target in gene_ids):
                    targets.setdefault(guide, target)
    return targets


def _keys(var: pd.DataFrame) -> list[str]:
    """Return a key for each feature. An antibody may have its gene's name, so repeats are numbered."""
    names = pd.Series(texts(var.index))
    return (names + "\n" + names.groupby(names).cumcount().astype(str)).tolist()


def _other_features(var: pd.DataFrame, obs: pd.DataFrame) -> dict[str, str]:
    """Return the type of each feature that is no gene."""
    kinds = np.full(len(var), "", dtype=object)
    for key in var.columns:
        if not pd.api.types.is_numeric_dtype(var[key]) and var[key].nunique() <= _MOST_TYPES:
            codes, labels = encode(var[key])
            if key in columns_named(var, FEATURE_TYPE_KEYS) or {_GUIDES, _ANTIBODIES} & set(labels):
                is_other = [
                    GUIDE_FEATURES.search(label) or OTHER_FEATURES.fullmatch(heading_key(label))
                    for label in labels
                ]
                kinds = np.where(
                    np.array(list(map(bool, is_other)))[codes], np.array(labels, dtype=object)[codes], kinds
                )
    names = var.index.astype(str)
    kinds[(kinds == "") & names.str.contains("TotalSeq")] = _ANTIBODIES
    for key in columns_named(obs, GUIDE_KEYS):
        shared = set(names).intersection(encode(obs[key])[1])
        # Guides may be named after their genes, but no gene is named as a control guide is.
        if any(
            name != "CTRL" and any(name_spans(name, lambda part: bool(CONTROL_LABEL.fullmatch(part))))
            for name in shared
        ):
            kinds[(kinds == "") & names.isin(shared)] = _GUIDES
        kinds[(kinds == "") & _named_after_guides(names, set(encode(obs[key])[1]))] = _GUIDES
    if not kinds.any():
        return {}
    return {key: kind for key, kind in zip(_keys(var), kinds, strict=True) if kind}


def _named_after_guides(features: pd.Index, guides: set[str]) -> np.ndarray:
    """Return the mask of features such as `STAT1g1_gene`, if most guides have one with the same addition."""
    additions = pd.Series(None, range(len(features)), dtype=object)
    for place, name in enumerate(features):
        for cut in (found.start() for found in re.finditer(r"[-_.:]", name[:200])):
            if name[:cut] in guides or name[cut + 1 :] in guides:
                additions[place] = name[cut:] if name[:cut] in guides else name[: cut + 1]
    counts = additions.value_counts()
    return additions.isin(counts.index[counts > max(len(guides) / 2, 2)]).to_numpy()
