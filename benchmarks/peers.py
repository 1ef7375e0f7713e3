"""Runs another tool's test of every target against the controls, and saves its p-values in FOLDER.

    PYTHON benchmarks/peers.py PEER SCREEN.h5ad FOLDER

The targets are in `gene`, and cells with two labels are left out. The tests are on logarithms of scaled
counts, as each tool advises. study.py times this script, and effects.py counts its false calls.
"""

import os
import sys
from pathlib import Path

import anndata
import numpy as np

CONTROL = "non-targeting"
PREPARATION = "crispyx's normalisation"


def normalised(path):
    data = anndata.read_h5ad(path)
    data.X *= 1e4 / data.X.sum(axis=1, keepdims=True)
    np.log1p(data.X, out=data.X)
    data.obs["gene"] = data.obs["gene"].astype(str).where(lambda label: ~label.str.contains("[+]"), "doublet")
    return data


def prepare_for_crispyx(path, folder):
    """Let crispyx write the file that its t-test reads, since that takes only sparse logarithms."""
    import crispyx

    crispyx.pp.normalize_total_log1p(path, Path(folder) / "sparse.h5ad", verbose=False)


def with_crispyx(path, folder):
    import crispyx

    targets = anndata.read_h5ad(path, backed="r").obs["gene"].unique()
    singles = [name for name in targets if "+" not in name and name != CONTROL]
    names = {"perturbation_column": "gene", "control_label": CONTROL, "perturbations": singles}
    return crispyx.t_test(
        Path(folder) / "sparse.h5ad", **names, output_dir=folder, verbose=False, force=True
    ).pvalues


def with_pdex(path, folder):
    import pdex

    return pdex.pdex(normalised(path), "gene", is_log1p=True, reference=CONTROL)["p_value"].to_numpy()


def with_illico(path, folder):
    import illico

    table = illico.asymptotic_wilcoxon(normalised(path), True, "gene", CONTROL, n_threads=os.cpu_count())
    return table["p_value"].drop(CONTROL, level=0, errors="ignore").to_numpy()


PEERS = {"crispyx": with_crispyx, "illico": with_illico, "pdex": with_pdex}

if __name__ == "__main__":
    peer, screen, scratch = sys.argv[1:]
    if peer == PREPARATION:
        prepare_for_crispyx(screen, scratch)
    else:
        np.save(Path(scratch) / f"{peer}.npy", PEERS[peer](screen, scratch))
