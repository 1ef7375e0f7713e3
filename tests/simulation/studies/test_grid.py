import logging
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import average_precision_score

from dotears._support import parallel
from dotears._support.errors import InputError
from dotears.effects import effects_of
from dotears.methods.fitting import fit_method
from dotears.methods.registry import METHODS
from dotears.methods.settings import FitSettings
from dotears.simulation.generators.saturating.experiment import SaturatingDesign
from dotears.simulation.studies import designs, fits, grid
from dotears.simulation.studies.catalogue import PROFILES, STUDIES, Profile
from dotears.simulation.studies.grid import run_grid
from dotears.simulation.studies.options import SimulationOptions

MEASURED = ["seconds", "memory_mb"]


@pytest.fixture(autouse=True)
def tiny_profile(monkeypatch):
    """Two settings of each study, on this thread, whose worker then serves every test."""
    studies = {name: replace(study, settings=study.settings[:2], draws=2) for name, study in STUDIES.items()}
    monkeypatch.setitem(PROFILES, "quick", Profile(studies, tuned=(), time_limit=30))
    monkeypatch.setattr(parallel, "cores", lambda: 1)


@pytest.fixture
def started(monkeypatch):
    """The fits that were run and not reused."""
    seen = []

    def watched(fit, *shared):
        seen.append(fit)
        return fits.run_fit(fit, *shared)

    monkeypatch.setattr(grid, "run_fit", watched)
    return seen


def run(folder, **options):
    options = {"profile": "quick", "studies": "two-genes", "methods": "mean-difference"} | options
    return run_grid(SimulationOptions(**options), folder)


def test_notears_turns_where_the_variances_cross_and_dotears_does_not(tmp_path):
    study = STUDIES["two-genes"]
    # The turn is at 0.71 for γ = 2, 0.87 for γ = 4 and 0.99 for γ = 100.
    sides = {2: (0.3, 0.6, 0.8, 1.5), 4: (0.3, 0.7, 1.0, 1.5), 100: (0.3, 0.9, 1.1, 1.5)}
    near = [s for s in study.settings if s.design.weight in sides.get(s.design.ratio, ())]
    PROFILES["quick"].studies["two-genes"] = replace(study, settings=tuple(near), draws=2)
    table = run(tmp_path, methods=["dotears", "notears"])
    notears, dotears = (table[table["method"] == name] for name in ("notears", "dotears"))
    below = notears["weight"] < np.sqrt(1 - 1 / notears["ratio"])
    assert list(notears["shd"]) == list(below.astype(int))
    assert list(dotears["shd"]) == [0] * 24


def test_a_stopped_study_resumes_and_ends_as_an_unbroken_one(tmp_path, started, caplog, monkeypatch):
    monkeypatch.setattr(grid, "time", lambda: 60 * len(started))  # each fit takes a minute
    with caplog.at_level(logging.WARNING):
        stopped = run(tmp_path / "broken", stop_after=1)
    assert stopped["status"].value_counts().to_dict() == {"not run": 3, "finished": 1}
    assert "3 fits not run" in caplog.text
    resumed = run(tmp_path / "broken")
    assert len(started) == len(set(started)) == 4
    pd.testing.assert_frame_equal(resumed.drop(columns=MEASURED), run(tmp_path).drop(columns=MEASURED))


def test_a_line_cut_short_costs_only_that_fit(tmp_path, started):
    run(tmp_path)
    (journal,) = tmp_path.rglob("*.jsonl")
    journal.write_bytes(journal.read_bytes()[:-20])
    assert (run(tmp_path)["status"] == "finished").all()
    assert len(started) == 4 + 1


@pytest.mark.parametrize("change", ["nothing", "longer limit", "seed", "method's code", "generator"])
def test_results_are_reused_only_while_they_hold(tmp_path, started, monkeypatch, change):
    run(tmp_path)
    started.clear()
    if change == "method's code":
        monkeypatch.setattr(fits, "key_of", lambda *inputs, **code: "edited")
    if change == "generator":
        monkeypatch.setattr(designs, "_ALPHA", 2.0)
    options = {"seed": {"seed": 1}, "longer limit": {"time_limit": 60}}.get(change, {})
    run(tmp_path, **options)
    assert len(started) == (0 if change in ("nothing", "longer limit") else 4)


def test_every_study_gets_a_draw_before_any_gets_two(tmp_path, started):
    run(tmp_path, studies=["two-genes", "uneven-alpha", "nonlinear"])
    assert [fit.draw for fit in started] == [0] * 6 + [1] * 6


def test_the_sweep_scores_the_forty_gene_fits_again(tmp_path, started):
    table = run(tmp_path, studies=["forty-genes", "threshold-sweep"], draws=1)
    assert len(started) == 2
    sweep = table[table["study"] == "threshold-sweep"]
    assert sweep["threshold"].unique() == pytest.approx(np.linspace(0, 0.5, 11))
    assert list(sweep.loc[sweep["variant"] == "60%", "shd"]) == list(table["shd"][:2])


def test_the_count_level_studies_rank_posterior_by_its_log_odds_and_by_name(tmp_path):
    design = designs.Saturating(SaturatingDesign(n_genes=40, n_perturbations=16, n_controls=1000))
    study = STUDIES["saturating"]
    PROFILES["quick"].studies["saturating"] = replace(
        study, settings=(replace(study.settings[0], design=design),)
    )
    table = run(tmp_path, studies="saturating", methods="posterior shift", draws=1).set_index("method")
    assert (table["status"] == "finished").all()
    sample = designs.draw_sample(design, 0, 0)
    truth = sample.named(sample.truth)
    log_odds = fit_method(effects_of(sample.two_axes), "posterior", FitSettings()).log_odds.reindex_like(
        truth
    )
    pairs = ~sample.unscored & (truth.index.to_numpy()[:, None] != truth.columns.to_numpy())
    expected = average_precision_score(
        sample.truth[pairs] != 0, np.nan_to_num(log_odds.to_numpy(float)[pairs], neginf=-1e9)
    )
    assert table.loc["posterior", "area"] == pytest.approx(expected)
    assert (table["precision"] > 3 * np.mean(sample.truth[pairs] != 0)).all()  # three times a guess's


def test_posterior_is_in_the_count_level_studies_alone():
    assert [name for name, study in STUDIES.items() if "posterior" in study.methods] == [
        "counts",
        "saturating",
    ]


def test_a_time_out_is_shown_and_holds_only_under_its_limit(tmp_path, started):
    pytest.importorskip("gies")
    PROFILES["quick"].studies["forty-genes"] = replace(
        STUDIES["forty-genes"], settings=STUDIES["forty-genes"].settings[:1]
    )
    options = {"studies": "forty-genes", "methods": "gies", "draws": 1}
    for _ in range(2):
        table = run(tmp_path, time_limit=0.05, **options)
        assert list(table["status"]) == ["timed out"]
        assert table["shd"].isna().all()
    assert len(started) == 1
    assert list(run(tmp_path, time_limit=99, stop_after=0, **options)["status"]) == ["not run"]


def test_a_missing_package_is_shown_and_tried_again(tmp_path, monkeypatch):
    with monkeypatch.context() as patched:
        patched.setitem(METHODS, "mean-difference", replace(METHODS["mean-difference"], package="absent"))
        table = run(tmp_path)
    assert list(table["status"]) == ["not installed"] * 4
    assert table["message"].str.contains("pip install").all()
    assert (run(tmp_path)["status"] == "finished").all()


def test_a_failure_is_shown_with_its_cause(tmp_path):
    study = STUDIES["two-genes"]
    one_cell = replace(study.settings[0], design=replace(study.settings[0].design, cells=1))
    PROFILES["quick"].studies["two-genes"] = replace(study, settings=(one_cell,))
    table = run(tmp_path, methods="dotears", draws=1)
    assert list(table["status"]) == ["failed"]
    assert "cell" in table["message"][0]


def test_cross_validation_rejects_penalties_that_empty_the_graph(tmp_path):
    table = run(tmp_path, studies="uneven-alpha", methods="dotears", tuned="dotears", draws=1)
    assert table["tuned"].all()
    assert table["l1"].isin([0.001, 0.01, 0.1, 1]).all()
    assert (table["recall"] > 0.8).all()


@pytest.mark.parametrize(("study", "layers"), [("two-genes", 0), ("forty-genes", 0), ("nonlinear", None)])
def test_dcdi_is_linear_where_the_data_are(study, layers):
    fit = fits.Fit("dcdi-g", STUDIES[study].settings[0].design, 0, 0, (0.1, None))
    assert fits._settings(fit, fit.penalty).options.get("hidden_layers") == layers


def test_dask_workers_that_are_daemons_give_the_same_table(tmp_path):
    distributed = pytest.importorskip("distributed")
    cluster = distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, parallel.on(cluster.scheduler_address):
        remote = run(tmp_path / "remote")
    assert (remote["status"] == "finished").all()
    pd.testing.assert_frame_equal(remote.drop(columns=MEASURED), run(tmp_path).drop(columns=MEASURED))


def test_a_worker_with_other_code_is_refused():
    fit = fits.Fit("correlation", designs.SmallGraph("pair", 1.0, 1), 0, 0, (0.1, None))
    with pytest.raises(InputError, match="same versions"):
        fits.run_fit(fit, 30, {"correlation": "other"})


@pytest.mark.parametrize(
    "options",
    [
        {"profile": "full"},
        {"studies": "two genes"},
        {"studies": []},
        {"methods": ["dotears", "pc"]},
        {"tuned": "gies"},
        {"draws": 0},
        {"draws": 2.5},
        {"time_limit": "1m"},
        {"stop_after": -1},
        {"seed": None},
    ],
)
def test_bad_options_are_named(options):
    with pytest.raises(InputError, match=f"simulation.{next(iter(options))}"):
        SimulationOptions(**options)
