"""What tools call the columns of a table of effects, the likeliest first, as `heading_key` writes them."""

CONTRASTS = ("contrast", "comparison")
# Whatever else a table has, these name what was perturbed, and these what was measured.
PERTURBED = (
    *(
        "perturbation",
        "perturbations",
        "perturbedgene",
        "perturbed",
        "pert",
        "perturbationname",
        "grnatarget",
    ),
    *(
        "intendedtargetname",
        "targetcontrastgenename",
        "guidetarget",
        "knockdown",
        "knockout",
        "kd",
        "ko",
        "intervention",
        *CONTRASTS,
    ),
)
MEASURED = (
    *("measuredgene", "measured", "responsegene", "responseid", "response", "readout", "variable"),
    *("feature", "features", "featurename", "featureid"),
)
# A `target` is a guide's in a screen and an edge's in a network. A `gene` can be either, too.
LIKELY_PERTURBED = (
    *("source", "regulator", "tf", "target", "targets", "targetgene", "targetgenename", "genetarget"),
    *("condition", "group", "treatment", "guide", "grna", "sgrna", "grnaid"),
)
LIKELY_MEASURED = (
    *("gene", "genes", "genename", "genenames", "genesymbol", "symbol", "hgncsymbol", "externalgenename"),
    *("names", "name", "geneid", "geneids", "ensemblid", "ensemblgeneid", "ensembl", "row", "id", "index"),
)
GUIDES = ("grnaid", "guideid", "guide", "grna", "sgrna", "sgrnaid", "guidename")
EDGE_TARGETS = ("target", "targetgene", "targets")

LOG2_EFFECTS = (
    *("log2foldchange", "logfc", "log2fc", "l2fc", "lfc"),
    *("avglog2fc", "logfoldchanges", "log2foldchanges"),
)
RATIOS = ("foldchange", "fc")
OTHER_EFFECTS = (
    "effect",
    "effectsize",
    "logfoldchange",
    "avglogfc",
    "estimate",
    "beta",
    "coefficient",
    "coef",
    "value",
)

ESTIMATED_ERROR = "estimatederror"  # ours, from the genes' spread
ERRORS = (
    *("standarderror", "lfcse", "se", "stderr", "stderror", "selog2foldchange", "log2foldchangese"),
    *("logfcse", "log2fcse", "error", ESTIMATED_ERROR),
)
RATIO_ERRORS = ("sefoldchange",)
P_VALUES = ("pvalue", "pval", "pvals", "pvalues", "p")
ADJUSTED_P_VALUES = ("padj", "fdr", "adjpvalue", "adjpval", "pvaladj", "pvalsadj", "qvalue")
Z_SCORES = ("stat", "z", "zscore", "zvalue", "zorig", "t", "tvalue", "tstat", "scores")
SQUARED_Z_SCORES = ("lr", "f")  # edgeR's, on one degree of freedom

# No gene has one of these names, so a table with one is no matrix.
OF_TESTS = {*LOG2_EFFECTS, *ADJUSTED_P_VALUES, *P_VALUES, "foldchange", "lfcse", "standarderror"} - {
    "p",
    "lfc",
}
# Columns of numbers beside a matrix.
ANNOTATIONS = ("", "unnamed0", "index", "n", "ncells", "cells", "numcells", "cellcount", "nguides", "guides")
