"""One screen, saved as each source saves its own, gives one network."""

import anndata as ad
import h5py
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from dotears.methods.fitting import fit_method
from dotears.methods.settings import FitSettings

pytestmark = pytest.mark.filterwarnings("ignore:.*[Zz]arr")


def ids_of(symbols):
    return [f"ENSG{sum(map(ord, name)) * 1000 + ord(name[0]):011d}" for name in symbols]


def relabelled(data, key, control, batch="batch"):
    obs = pd.DataFrame(
        {key: data.obs["gene"].replace("non-targeting", control), batch: data.obs["gem_group"]}
    )
    return ad.AnnData(data.X, obs=obs, var=data.var)


def with_strays(data, key, labels):
    strays = data[: len(labels)].copy()
    strays.obs_names = [f"stray{number}" for number in range(len(labels))]
    strays.obs[key] = labels
    return ad.concat([data, strays], merge="same")


def logged(data):
    """Scaled to the median total of the cells that the study uses."""
    totals = data.X.sum(axis=1)
    median = np.median(totals[~data.obs["gene"].isin(["RPL3", "GATA1"])])
    return np.log1p(data.X * (median / totals)[:, None])


def saved(data, path, **how):
    data.write_h5ad(path, **how)
    return path


def nadig(data):
    data.obs["gene_id"] = np.where(
        data.obs["gene"] == "non-targeting", "non-targeting", ids_of(data.obs["gene"])
    )
    data.var = pd.DataFrame(
        {"gene_name": data.var_names}, index=pd.Index(ids_of(data.var_names), name="gene_id")
    )
    return data


def replogle(data, folder):
    data = nadig(data)
    with h5py.File(folder / "old.h5ad", "w") as file:
        file["X"] = data.X
        for key, frame in (("obs", data.obs), ("var", data.var)):
            group, index = file.create_group(key), frame.index.name or "cell_barcode"
            group.attrs.update({"_index": index, "column-order": list(frame)})
            group.attrs.update({"encoding-type": "dataframe", "encoding-version": "0.1.0"})
            group.create_dataset(index, data=list(frame.index), dtype=h5py.string_dtype())
            for name in frame:
                if name == "gem_group":
                    group[name] = frame[name].to_numpy()
                    continue
                codes, names = pd.factorize(frame[name])
                stored = group.create_dataset(
                    f"__categories/{name}", data=list(names), dtype=h5py.string_dtype()
                )
                group.create_dataset(name, data=codes.astype("int8")).attrs["categories"] = stored.ref
    return folder / "old.h5ad"


def scperturb(data, folder):
    data = with_strays(
        relabelled(data, "perturbation", "control"), "perturbation", [None, "nan", "STAT1_KLF1"]
    )
    data.var["ensembl_id"] = ids_of(data.var_names)
    data.X = sparse.csr_matrix(data.X)
    return saved(data, folder / "s.h5ad", compression="gzip")


def gears(data, folder):
    values, data = logged(data), relabelled(nadig(data), "condition", "ctrl")
    data.obs["condition"] = [
        label if label == "ctrl" else (f"{label}+ctrl", f"ctrl+{label}")[row % 2]
        for row, label in enumerate(data.obs["condition"])
    ]
    data.X = sparse.csr_matrix(values)
    return saved(with_strays(data, "condition", ["STAT1+KLF1"]), folder / "s.h5ad")


def arc(data, folder):
    data = relabelled(data, "target_gene", "non-targeting")
    data.obs["gene"] = data.obs["target_gene"]
    return saved(data, folder / "s.h5")


def mixscape(data, folder):
    guides, data = data.obs["guide"], relabelled(data, "gene", "NT", batch="replicate")
    data.obs["perturbation"] = np.where(data.obs["gene"] == "NT", "NT", "Perturbed")
    data.obs["NT"], data.obs["orig.ident"] = guides, np.arange(len(data)) % 2
    return saved(data, folder / "s.h5ad")


def ibcd(data, folder):
    data.to_df().join(relabelled(data, "target", "control").obs).to_csv(folder / "s.csv", index=False)
    return folder / "s.csv"


def causalbench(data, folder):
    data = with_strays(data, "gene", ["excluded"] * 3)
    labels, genes = np.array(list(data.obs["gene"])), np.array(list(data.var_names))
    np.savez(folder / "s.npz", expression_matrix=data.X, var_names=genes, interventions=labels)
    return folder / "s.npz"


def counts_layer(data, folder):
    data.layers["counts"], data.X = data.X, logged(data)
    return saved(data, folder / "s.h5ad")


def raw_slot(data, folder):
    data.raw = data.copy()
    data.X = logged(data)
    return saved(data[:, :4].copy(), folder / "s.h5ad")


def ids_as_labels(data, folder):
    data = nadig(data)
    del data.obs["gene"]
    return saved(data, folder / "s.h5ad")


def several_controls(data, folder):
    data.obs["gene"] = data.obs["gene"].where(data.obs["gene"] != "non-targeting", data.obs["guide"])
    return saved(data, folder / "s.h5ad")


def assert_same_network(screen, expected):
    weights, wanted = (fit_method(one, "dotears", FitSettings()).weights for one in (screen, expected))
    assert (wanted.abs() > 0.1).sum().sum() >= 3
    pd.testing.assert_frame_equal(weights, wanted, check_like=True, rtol=0, atol=1e-5)


@pytest.mark.parametrize(
    "save",
    [replogle, scperturb, arc, mixscape, ibcd, counts_layer, raw_slot, ids_as_labels, several_controls],
)
def test_every_layout_gives_the_same_network(save, counts, read, tmp_path):
    expected = read(counts).screen()
    assert_same_network(read(save(counts, tmp_path)).screen(), expected)


def test_causalbench_gives_the_network_without_batches(counts, read, tmp_path):
    extract = read(causalbench(counts, tmp_path))
    assert_same_network(extract.screen(), read(counts, batch_key="none").screen())
    assert extract.summary["cells_left_out"]["marked as excluded"] == 3


def test_gears_is_used_as_it_is_and_gives_the_same_network_once_zscored(counts, read, tmp_path):
    path = gears(counts.copy(), tmp_path)
    extract = read(path)
    assert extract.screen().counts is None
    assert extract.summary["cells_left_out"]["two or more targets"] == 1
    assert_same_network(extract.screen(), read(ad.AnnData(logged(counts), counts.obs, counts.var)).screen())
    assert_same_network(read(path, normalise="zscore").screen(), read(counts).screen())


def test_the_authors_npz_keeps_its_columns_and_values(counts, read, tmp_path):
    expected = read(counts).screen()
    arrays = {str(target): expected.values[expected.rows_of(target)] for target in range(6)}
    np.savez(tmp_path / "s.npz", obs=expected.values[expected.rows_of(-1)], **arrays)
    weights = [
        fit_method(screen, "dotears", FitSettings()).weights
        for screen in (read(tmp_path / "s.npz").screen(), expected)
    ]
    assert list(weights[0].index) == list("012345")
    np.testing.assert_allclose(*weights, atol=1e-6)


def test_the_authors_npz_is_neither_selected_from_nor_normalised(read, tmp_path):
    rng = np.random.default_rng(0)
    arrays = {key: rng.poisson(50, (4, 120)).astype(float) for key in ["obs", *map(str, range(120))]}
    np.savez(tmp_path / "s.npz", **arrays)
    screen = read(tmp_path / "s.npz").screen()
    assert screen.genes == tuple(map(str, range(120)))
    assert sorted(map(tuple, screen.values[screen.rows_of(11)])) == sorted(map(tuple, arrays["11"]))


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix, sparse.csc_matrix])
@pytest.mark.parametrize("storage", ["plain", "gzip", "zarr", "memory", "backed"])
def test_every_storage_gives_the_same_network(form, storage, many, read, tmp_path, monkeypatch):
    expected = read(many, genes=12).screen()
    monkeypatch.setattr("dotears.io.matrix._BLOCK_VALUES", 4000)
    many.X, data = form(many.X), many
    if storage == "zarr":
        many.write_zarr(data := tmp_path / "s.zarr", chunks=(200, 16))
    elif storage != "memory":
        data = saved(many, tmp_path / "s.h5ad", compression="gzip" if storage == "gzip" else None)
    screen = read(ad.read_h5ad(data, backed="r") if storage == "backed" else data, genes=12).screen()
    np.testing.assert_array_equal(screen.values, expected.values)
    assert_same_network(screen, expected)


def test_the_real_screen_gives_its_known_edges(papalexi, read):
    network = fit_method(read(papalexi).screen(), "dotears", FitSettings())
    top = network.edges(0.05).head(3)
    assert len(network.weights) == 9
    assert list(top["source"]) == ["STAT1"] * 3
    assert list(top["target"]) == ["UBE2L6", "JAK2", "STAT2"]
    np.testing.assert_allclose(top["weight"], [0.21, 0.10, 0.09], atol=0.01)
