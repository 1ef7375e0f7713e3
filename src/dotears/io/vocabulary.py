"""What labs call their columns and labels. Keys are compared as `heading_key` writes them."""

import re

TARGET_KEYS = (
    "gene",
    "targetgene",
    "perturbation",
    "condition",
    "target",
    "interventions",
    "genetarget",
    "targetgenename",
    "perturbedgene",
    "perturbedgenename",
    "knockdown",
)
TARGET_ID_KEYS = ("geneid", "targetgeneid", "targetid", "ensemblid", "perturbedgeneid")
GUIDE_KEYS = (
    "guide",
    "sgidab",
    "guideid",
    "guideids",
    "guideidentity",
    "sgrna",
    "grna",
    "featurecall",
    "guides",
    "guidetarget",
    "guidename",
    "guidecall",
    "assignedguide",
    "sgrnaid",
    "sgrnaname",
    "grnaid",
    "grnaname",
    "sgid",
    "protospacercall",
)
BARCODE_KEYS = ("barcode", "cellbarcode", "cell", "cellid", "index")
PSEUDOBULK_KEYS = (
    "numcellsfiltered",
    "numcellsunfiltered",
    "psbulkcells",
    "psbulkncells",
    "nobsaggregated",
)

BATCH_KEYS = ("gemgroup", "batch", "batchid", "replicate")
FALLBACK_BATCH_KEYS = ("lane", "origident")
# These four are searched for in a column's name, written as lower-case words with spaces between.
BATCH_WORDS = re.compile(
    r"batch|replicate|sample|library|channel|donor|hashtag"
    r"|\b(lane|gem|well|rep|lib|run|pool|plate|chip|hto|hash)"
    r"(s|id|group|well)?\b"
)
TIME_WORDS = re.compile(r"\b(days?|hours?|weeks?|time|timepoint|passage)\b")
CONDITION_WORDS = re.compile(
    rf"condition|treat|stim|drug|dos(e|age)|tissue|\b(line|medium|media)\b|{TIME_WORDS.pattern}"
)
# What a perturbation may decide, and so is never adjusted for.
STATE_WORDS = re.compile(
    r"cluster|leiden|louvain|snn|kmeans|mixscape|phase|cycle|type|state|class|annot|lineage|fate|pseudotime"
    r"|predict|^ident$"
)
ANNOTATION_KEYS = {*TARGET_KEYS, *TARGET_ID_KEYS, *BATCH_KEYS, *FALLBACK_BATCH_KEYS, *GUIDE_KEYS}
# Further columns of numbers that describe a cell. In a CSV they stand among the genes.
CELL_MEASURES = re.compile(
    r"(lane|sample|donor|library|channel|pool|plate|run|gemwell|hto|rep)(id)?|days?|hours?|time(point)?|dose"
    r"|(seurat)?clusters?|leiden|louvain"
    r"|(n|num|total)(counts?|genes|features?|umis?|cells)(rna|bycounts)?|umicounts?"
    r"|(percent|pct|pctcounts)(mt|mito|ribo)|mitopercent|(doublet|s|g2m)score|sizefactors?|lowquality"
)

SYMBOL_KEYS = ("genename", "genenames", "genesymbol", "genesymbols", "symbol", "featurename", "gene")
ID_KEYS = ("geneid", "geneids", "ensemblid", "ensemblgeneid", "ensembl", "featureid")

FEATURE_TYPE_KEYS = (
    "featuretypes",
    "featuretype",
    "featurebiotype",
    "modality",
    "assay",
    "librarytype",
    "type",
)
GENE_FEATURES = re.compile(r"(sc|m)?rna(seq)?|gex|genes?|(gene)?expression")
GUIDE_FEATURES = re.compile(r"crispr|guide|(?<![a-z])s?grna|gdo|protospacer", re.IGNORECASE)
OTHER_FEATURES = re.compile(
    r"(antibody|antigen|multiplexing)(capture)?|antibodies|adts?|htos?|cmos?|hash(tags?|ing)"
    r"|prot(eins?)?(expression)?|custom|peaks?|atac|spikeins?|ercc"
)

COUNTS_LAYER = re.compile(r"count|raw|umi", re.IGNORECASE)

BLANK_LABELS = ("", "nan", "na", "n/a", "#n/a", "<na>", "none", "null")
NO_LABEL = re.compile(
    "|".join(map(re.escape, (*BLANK_LABELS, "*", "-")))
    + r"|(un|not[-_ ]?)(assigned|called|determined|labell?ed)|unknown|negative|ambiguous"
    r"|no[-_ ]?(call|guides?|(sg|g)rnas?|match|assignment)",
    re.IGNORECASE,
)
SEVERAL_LABEL = re.compile(
    r"multi(ples?|plets?)?([-_ ]?(guides?|(sg|g)rnas?|targets?|genes?|infect\w*))?|doublets?", re.IGNORECASE
)
# These say that a cell was perturbed, and not how.
PERTURBED_LABEL = re.compile(
    r"(on[-_ ]?)?target(ing|ed)?|perturb(ed|ation)?|treat(ed|ment)|knock[-_ ]?(down|out)|k[od]"
    r"|crispr[ai]?|test",
    re.IGNORECASE,
)
EXCLUDED = "excluded"
CONTROL_LABEL = re.compile(
    r"(s[ghi][-_]?)?((non?[-_ .]?target(ing)?([-_ ]?(controls?|ctrl))?"
    r"|(neg(ative)?[-_ ]?)?(controls?|ctrl)|ntc|scrambled?|intergenic|safe([-_ ]?(targeting|harbou?r))?)"
    r"([-_ .]?(s?g)?\d+)?|nt(([-_ .]|[-_ .]?s?g)\d+)?)"
    r"|NonTargetingControlGuideFor[a-z]+_?\d*|(one_)?(no|non-gene)_site(_\d+)?"  # GeCKO's, and Frangieh's
    r"|(6[23]|Gal4-4)\(mod\)",  # Adamson's
    re.IGNORECASE,
)
