import anndata
import h5py
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from dotears import Effects, InputError

ROWS, GENES = ["A", "B", "enhancer", "A+B", "CD4+"], ["B", "C", "A"]


def frame(numbers, rows=ROWS, genes=GENES):
    return pd.DataFrame(np.broadcast_to(numbers, (len(rows), len(genes))).astype(float), rows, genes)


@pytest.fixture
def values():
    return frame([[0.5, 0.1, -2], [-1, 0, 0.1], [0.1, -0.9, 0], [-0.6, 0.1, -2], [0, np.nan, 0.1]])


def noise(n_rows, spreads, seed=0):
    numbers = np.random.default_rng(seed).normal(size=(n_rows, len(spreads))) * spreads
    return frame(numbers, [f"G{n}" for n in range(n_rows)], [f"G{n}" for n in range(len(spreads))])


def test_errors_are_aligned_by_name_and_the_callers_frames_stay_as_they_are(values):
    errors = frame(np.arange(15.0).reshape(5, 3))
    shuffled = errors.iloc[::-1, [2, 0, 1]].assign(other=1.0)
    values.loc["B", "C"] = -np.inf
    before = values.copy(), shuffled.copy()
    effects = Effects(values, shuffled)
    errors.loc["A", "B"] = errors.loc["B", "C"] = errors.loc["CD4+", "C"] = np.inf
    pd.testing.assert_frame_equal(effects.errors, errors)
    assert np.isnan(effects.values.loc["B", "C"]) and "errors_estimated" not in effects.details
    assert values.equals(before[0]) and shuffled.equals(before[1])


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda v: Effects(v.to_numpy()), "must be a DataFrame"),
        (lambda v: Effects(v.iloc[:0]), "is empty"),
        (lambda v: Effects(v.reset_index()), r"set_index\('index'\)"),
        (lambda v: Effects(v.reset_index(drop=True)), "rows of `values` have no names"),
        (lambda v: Effects(v.rename(index={"B": "A "})), "more than one row for A"),
        (lambda v: Effects(v.rename(columns={"B": None})), "has no name"),
        (lambda v: Effects(v, frame(1).T), r"errors\.T"),
        (lambda v: Effects(v, frame(1).drop(columns="C")), "no column for C"),
        (lambda v: Effects(frame(1), v), "cannot be negative"),
        (lambda v: Effects(v, frame(0)), "All the errors are 0"),
        (lambda v: Effects(v, direction="left"), "'down', 'up' or None"),
        (lambda v: Effects(v).subset(genes=["c"]), "Did you mean 'C'"),
    ],
)
def test_bad_input_is_refused_by_its_cause(values, make, cause):
    with pytest.raises(InputError, match=cause):
        make(values)


def test_rows_find_their_targets(values):
    effects = Effects(values, frame(0.1))
    assert effects.parts == (("A",), ("B",), ("enhancer",), ("A", "B"), ("CD4+",))
    assert effects.is_single.tolist() == [True, True, True, False, True]
    assert np.maximum(effects.target_columns, -1).tolist() == [2, 0, -1, -1, -1]
    assert list(zip(*effects.own_entries, strict=True)) == [(0, 2), (1, 0), (3, 2), (3, 0)]


def test_the_direction_is_that_of_the_targets_own_effects(values):
    assert [Effects(sign * values, frame(0.1)).direction for sign in (1, -1)] == ["down", "up"]
    assert Effects(-values.loc[["A+B"]], frame(0.1)).direction == "up"
    assert Effects(values, frame(10)).direction is None
    assert Effects(values, frame(0.1), direction="up").direction == "up"


def test_p_values_and_responders_agree_with_scipy():
    values = noise(300, np.ones(200))
    values.iloc[:100, 100:130] += 3
    values.iloc[5, 50:90] = np.nan
    effects = Effects(values, 0 * values + 1)
    expected = pd.DataFrame(2 * stats.norm.sf(values.abs()), *values.axes)
    pd.testing.assert_frame_equal(effects.p_values(), expected.fillna(1))
    tested = [row.drop(name, errors="ignore").dropna() for name, row in expected.iterrows()]
    responders = [np.sum(stats.false_discovery_control(row) <= 0.05) for row in tested]
    assert effects.perturbations["responders"].tolist() == responders


def test_a_perturbation_worked_if_it_moved_its_target_or_several_genes():
    genes = ["down", "wrong way", "knockout", "x", "y", "z"]
    numbers = [[-1, 0, 0, 0, 0, 0], [0, 1, 0, 0, 0, 0], [0, 0, 0, 1, 1, -1], [0, 0, 0, 1, 0, 0]]
    values = frame(numbers, [*genes[:3], "enhancer"], genes)
    table = Effects(values, 0 * values + 0.1, direction="down").perturbations
    assert table["worked"].tolist() == [True, False, True, False]
    np.testing.assert_array_equal(table["target_effect"], [-1, 1, 0, np.nan])


def test_a_perturbation_failed_only_if_a_modest_change_would_have_shown():
    values = frame(np.zeros((5, 3)), ["A", "B", "C", "many cells", "few cells"], ["A", "B", "C"])
    values.loc["A", "A"] = -2
    errors = (0 * values).add([0.1, 0.1, 0.4, 0.1, 0.2], axis=0)
    outcomes = Effects(values, errors, unit="log2 fold change").perturbations["outcome"].tolist()
    assert outcomes == ["worked", "failed", "too few cells to tell", "failed", "too few cells to tell"]


def test_estimated_errors_are_the_noise_despite_responses_and_own_effects():
    spreads = np.geomspace(0.05, 1, 300)
    values = noise(400, spreads)
    values.iloc[:12] += 20 * spreads
    effects = Effects(values)
    ratios = effects.errors.iloc[0] / spreads
    assert effects.details["errors_estimated"] and ratios.between(0.8, 1.3).all()
    assert 0.03 < (effects.p_values().iloc[12:] < 0.05).to_numpy().mean() < 0.06
    small = noise(3, [1, 1, 1])
    assert Effects(small - 50 * np.eye(3)).errors.equals(Effects(small).errors)


@pytest.mark.parametrize("n_rows", [1, 5, 20])
def test_errors_from_few_perturbations_keep_false_positives_near_the_level(n_rows):
    assert 0.03 < (Effects(noise(n_rows, np.ones(3000))).p_values() < 0.05).to_numpy().mean() < 0.08


def test_one_count_of_a_rare_gene_is_no_response():
    values = noise(50, np.full(40, 0.3)).assign(rare=[-0.01] * 48 + [0.25, 3.0], never=0.0)
    z = Effects(values).z_scores()
    assert z["rare"].iloc[-2] < 2 and z["rare"].iloc[-1] > 6 and not z["never"].any()


@pytest.fixture
def whole(values):
    names = pd.Index(["A/1", "=B", "nt"])
    guides = {"perturbation": ["A", "B", "control"], "cells": [5, 6, 7], "flag": ["weak", np.nan, ""]}
    return Effects(
        values.astype(np.float32),
        frame(0.1).astype(np.float32),
        unit="log2 fold change",
        simulated=True,
        perturbations=pd.DataFrame({"cells": range(5)}, ROWS),
        guides=pd.DataFrame(guides, names),
        guide_values=frame(np.arange(9).reshape(3, 3), names),
        guide_errors=frame(0.2, names),
        var=pd.DataFrame({"mean": [1.0, 2, 3], "chromosome": ["1", np.nan, "X"]}, GENES),
        residual_sample=np.arange(6.0).reshape(2, 3),
        details={"covariates": ["a/b"], "seed": None},
    )


def assert_same(first, second):
    for name in first.__dataclass_fields__:
        if isinstance(value := getattr(first, name), pd.DataFrame):
            pd.testing.assert_frame_equal(getattr(second, name), value)
        else:
            np.testing.assert_equal(getattr(second, name), value)


def test_a_subset_carries_everything_along(whole):
    part = whole.subset(["enhancer", "B"], ["A", "C"])
    assert part.values.equals(whole.values.loc[["enhancer", "B"], ["A", "C"]])
    assert part.guide_values.to_dict("index") == {"=B": {"A": 5, "C": 4}, "nt": {"A": 8, "C": 7}}
    assert part.var["mean"].tolist() == [3, 2] and part.residual_sample.tolist() == [[2, 1], [5, 4]]
    assert part.perturbations.equals(whole.perturbations.loc[["enhancer", "B"]]) and part.direction == "down"


def test_effects_save_and_load_whole_and_anndata_opens_the_file(whole, values, tmp_path):
    for effects in (Effects(values), whole):
        effects.save(tmp_path / "saved.h5ad")
        assert_same(effects, Effects.load(tmp_path / "saved.h5ad"))
    whole.to_anndata().write_h5ad(tmp_path / "anndata.h5ad")
    assert_same(whole, Effects.load(tmp_path / "anndata.h5ad"))
    adata = anndata.read_h5ad(tmp_path / "saved.h5ad")
    assert adata.to_df("errors").equals(whole.errors) and adata.uns["simulated"]


def test_the_anndata_is_a_copy(whole):
    whole.to_anndata().X[:] = 0
    assert whole.values.loc["A", "A"] == -2


def test_other_newer_and_damaged_files_are_refused(whole, tmp_path):
    whole.save(tmp_path / "sound")
    content = (tmp_path / "sound").read_bytes()
    place = content.index(whole.values.to_numpy().tobytes())
    (tmp_path / "flipped").write_bytes(content[:place] + b"\1" + content[place + 1 :])
    (tmp_path / "renamed").write_bytes(content.replace(b"enhancer", b"enhancep"))
    (tmp_path / "cut").write_bytes(content[:-100])
    whole.save(tmp_path / "newer")
    with h5py.File(tmp_path / "newer", "r+") as file:
        file["uns/dotears/description"][()] = '{"format": "dotears effects", "format_version": 2}'
    anndata.AnnData(np.ones((2, 2))).write_h5ad(tmp_path / "screen")
    causes = {"flipped": "damaged", "cut": "damaged", "newer": "Upgrade", "screen": "dotears effects"}
    for name, cause in {**causes, "renamed": "damaged", "missing": "no file"}.items():
        with pytest.raises(InputError, match=cause):
            Effects.load(tmp_path / name)
