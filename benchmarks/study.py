"""Time and peak memory of the effects and of the whole study on a simulated screen. See docs/speed.md.

    python benchmarks/study.py [--size 2029 8000] [--screen FILE] [--baseline OTHER_CHECKOUT/src]
    python benchmarks/study.py --jobs effects --peers PYTHON

The screen is a dense file in which 5% of the perturbed cells carry a second label. The study is
`dotears validate` with its defaults and an empty cache. PYTHON must have crispyx, pdex and illico.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import anndata
import h5py
import numpy as np
from measuring import measure, print_measured
from peers import PEERS, PREPARATION

from dotears.simulation.generators.saturating.cells import write_saturating_screen
from dotears.simulation.generators.saturating.experiment import SaturatingDesign

DOUBLETS = 0.05
EFFECTS = "import dotears, sys; dotears.estimate_effects(sys.argv[1])"
BARE_PASS = (
    "import h5py, sys; X = h5py.File(sys.argv[1])['X']\nfor s in range(0, len(X), 128): X[s : s + 128]"
)


def write_screen(path, n_perturbations, n_genes, median_cells):
    rng = np.random.default_rng(0)
    design = SaturatingDesign(n_genes=n_genes, n_perturbations=n_perturbations, median_cells=median_cells)
    write_saturating_screen(path, design, rng)
    add_doublets(path, rng)


def add_doublets(path, rng):
    with h5py.File(path, "r+") as file:
        obs = anndata.io.read_elem(file["obs"])
        perturbed = np.flatnonzero(obs["gene"] != "non-targeting")
        first, second = rng.choice(perturbed, (2, int(DOUBLETS * len(perturbed))), replace=False)
        for column in ("gene", "guide"):
            labels = obs[column].to_numpy(object)
            labels[first] = labels[first] + "+" + labels[second]
            obs[column] = labels
        anndata.io.write_elem(file, "obs", obs.astype({"gene": "category", "guide": "category"}))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--size", nargs=2, type=int, default=[2029, 8000], help="perturbations and genes")
    parser.add_argument("--median-cells", type=int, default=52)
    parser.add_argument("--screen", type=Path, help="Keep the simulated screen here, or use the one that is.")
    parser.add_argument("--jobs", nargs="+", choices=["effects", "study"], default=["effects", "study"])
    parser.add_argument("--baseline", type=Path)
    parser.add_argument("--peers", type=Path)
    parser.add_argument("--limit", type=float, default=300, help="seconds for a peer")
    arguments = parser.parse_args()
    sources = {"dotears": None} | ({"the baseline": arguments.baseline} if arguments.baseline else {})
    with tempfile.TemporaryDirectory() as scratch:
        screen = arguments.screen or Path(scratch) / "screen.h5ad"
        if not screen.exists():
            write_screen(screen, *arguments.size, arguments.median_cells)
        if "effects" in arguments.jobs:
            measure([sys.executable, "-c", BARE_PASS, screen])  # fills the page cache
            print_measured("a bare pass over the file", [sys.executable, "-c", BARE_PASS, screen])
            for name, source in sources.items():
                print_measured(f"effects, {name}", [sys.executable, "-c", EFFECTS, screen], source)
        for peer in [PREPARATION, *PEERS] if arguments.peers else ():
            command = [arguments.peers, Path(__file__).with_name("peers.py"), peer, screen, scratch]
            print_measured(peer, command, limit=arguments.limit)
        for name, source in sources.items() if "study" in arguments.jobs else ():
            study = [sys.executable, "-m", "dotears", "validate", screen, "--string", "none"]
            study += ["--out", Path(scratch) / name, "--cache", Path(scratch) / f"cache of {name}"]
            print_measured(f"study, {name}", study, source)


if __name__ == "__main__":
    main()
