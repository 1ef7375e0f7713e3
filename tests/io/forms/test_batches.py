import numpy as np
import pytest
from scipy import sparse

import dotears
from dotears import InputError


@pytest.mark.parametrize(
    "key", ["sample", "lane_id", "gemgroup", "hto", "GEMWell", "10x.lane", "donor", "xyz"]
)
def test_batches_under_other_names_give_the_clean_network(screen, assert_clean, key):
    screen.obs[key] = screen.obs.pop("replicate").map({"rep_1": "a", "rep_2": "b", "rep_3": "c"})
    assert_clean(screen)


def test_a_column_is_a_batch_by_its_labels_too(screen, labels_of, caplog):
    screen.obs = screen.obs[["gene"]].assign(
        origin=np.resize(["lane1", "lane2"], screen.n_obs), coin=np.resize([0, 0, 1], screen.n_obs)
    )
    assert len(set(labels_of(screen).batch)) == 2 and not caplog.text


@pytest.mark.parametrize("key", ["sample", "batch"])
def test_a_column_that_lacks_controls_holds_samples_and_no_batches(screen, labels_of, key):
    screen.obs = screen.obs[["gene"]].assign(
        **{key: np.where(screen.obs["gene"] == "non-targeting", "s1", "s2")}
    )
    found = labels_of(screen)
    assert found.batch is None and found.sample.name == key
    assert len(set(labels_of(screen, batch_key=key).batch)) == 2


@pytest.fixture
def treated(screen):
    """Half of the cells have eight times the counts of two targets that do not act on each other."""
    is_treated = np.random.default_rng(0).random(screen.n_obs) < 0.5
    factors = np.where(np.outer(is_treated, screen.var_names.isin(["NFKBIA", "CMTM6"])), 8, 1)
    screen.X = sparse.csr_matrix(screen.X.multiply(factors))
    return screen, np.where(is_treated, "IFNb", "none given")


@pytest.mark.parametrize("key", ["perturbation_2", "condition", "day", "xyz"])
def test_a_condition_that_is_not_named_makes_no_edge(treated, key):
    screen, screen.obs[key] = treated

    def false_edge(**options):
        weights = dotears.fit(screen, method="dotears", **options).weights.abs()
        return weights.loc["NFKBIA", "CMTM6"] + weights.loc["CMTM6", "NFKBIA"]

    assert false_edge(batch_key="none") > 0.1 and false_edge() < 0.02


@pytest.mark.parametrize(("key", "unadjusted"), [("leiden", ()), ("mixscape_class", ()), ("xyz", ("xyz",))])
def test_what_follows_from_the_perturbations_is_never_adjusted_for(screen, labels_of, key, unadjusted):
    counts = screen[:, ["UBE2L6", "PSMB9", "STAT1"]].X.sum(axis=1).A1 / screen.X.sum(axis=1).A1
    screen.obs[key] = np.where(counts > np.quantile(counts, 0.3), "a", "b")
    found = labels_of(screen)
    assert len(set(found.batch)) == 3 and found.covariates is None and found.unadjusted == unadjusted


def test_batches_that_each_hold_their_own_targets_are_found_without_a_name(screen, labels_of):
    rng, genes = np.random.default_rng(0), screen.obs["gene"]
    plate = np.where(genes == "non-targeting", rng.integers(4, size=len(genes)), genes.factorize()[0] % 4)
    screen.X = sparse.csr_matrix(screen.X.multiply(rng.integers(1, 3, (4, screen.n_vars))[plate]))
    screen.obs = screen.obs[["gene"]].assign(xyz=plate)
    np.testing.assert_array_equal(labels_of(screen).batch, plate)


def test_one_condition_can_be_kept(treated, labels_of):
    screen, screen.obs["stimulus"] = treated
    both, one = (labels_of(screen, condition_key="stimulus", condition=kept) for kept in (None, "ifnb"))
    assert len(set(both.batch)) == 6 and list(both.condition) == list(screen.obs["stimulus"])
    np.testing.assert_array_equal(one.is_control | (one.multiplicity > 0), screen.obs["stimulus"] == "IFNb")
    with pytest.raises(InputError, match="Choose one of: IFNb, none given"):
        labels_of(screen, condition_key="stimulus", condition="TNF")
    with pytest.raises(InputError, match="`condition_key`"):
        labels_of(screen, condition="IFNb")


def test_a_condition_without_controls_is_left_out(screen, labels_of, caplog):
    screen.obs["day"] = np.where(screen.obs["gene"] == "MYC", 7, 2)
    found = labels_of(screen, condition_key="day")
    assert "MYC" not in found.perturbations and "(no controls): '7'" in caplog.text
    aims = dict(zip(found.guides.names, found.guides.perturbation, strict=True))
    assert found.perturbations[aims["STAT1g1"]] == "STAT1"


def test_the_real_days_and_libraries_are_found(shared, labels_of):
    days = labels_of(shared("screens/ishikawa2023.h5ad"))
    assert len(set(days.batch)) == 4 and set(days.time) == {2, 3, 4, 5}
    worms = labels_of(shared("screens/worm_rnai.h5ad"))
    assert worms.holds_samples and len(set(worms.batch)) == 6 and worms.covariates is None


def test_columns_dealt_at_random_are_passed_over(screen, labels_of, caplog):
    rng = np.random.default_rng(0)
    for number in range(20):
        screen.obs[f"x{number}"] = rng.integers(2 + number // 2, size=screen.n_obs)
    found = labels_of(screen)
    assert len(set(found.batch)) == 3 and not found.unadjusted and not caplog.text


@pytest.mark.parametrize(
    ("key", "poor", "good"),
    [
        ("low_quality", True, False),
        ("pass_guide_filter", False, True),
        ("passed_doublet_filter", "FALSE", "TRUE"),
        ("predicted_doublet", 1, 0),
        ("scDblFinder.class", "doublet", "singlet"),
    ],
)
def test_cells_marked_as_poor_are_left_out(screen, labels_of, caplog, key, poor, good):
    is_poor = np.arange(screen.n_obs) % 10 == 0
    screen.obs[key] = np.where(is_poor, poor, good)
    found = labels_of(screen)
    np.testing.assert_array_equal(found.is_control | (found.multiplicity > 0), ~is_poor)
    assert f"2,073 cells that {key!r} marks as poor" in caplog.text
    assert labels_of(screen, low_quality="keep").is_control.sum() == 2386


def test_covariates_cure_the_effects_and_say_that_they_do_not_cure_a_fit_of_cells(treated, labels_of, caplog):
    screen, screen.obs["day"] = treated
    assert len(set(labels_of(screen, covariates=["day", "replicate"]).batch)) == 3 and not caplog.text
    with pytest.raises(dotears.InputError, match="does not read `covariates`, but posterior does"):
        dotears.fit(screen, method="dotears", covariates="day")
