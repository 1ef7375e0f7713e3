import pytest


@pytest.fixture(scope="session")
def screen_file(small_screen, tmp_path_factory):
    """One file for many tests, which therefore share what the cache holds for it."""
    file = tmp_path_factory.mktemp("screen") / "screen.h5ad"
    small_screen().write_h5ad(file)
    return file


@pytest.fixture(scope="session")
def logged_runs():
    """Gives the runs in a folder's MLflow log, the last first."""
    from mlflow import MlflowClient

    from dotears.study.tracking import uri_of

    def runs(folder):
        client = MlflowClient(uri_of(folder / "mlflow.db"))
        return client.search_runs([client.get_experiment_by_name("validation").experiment_id])

    return runs
