simulation_fits:
  type: dotears.datasets.StoredDataset

simulation_summary:
  type: dotears.datasets.StoredDataset

simulation_results:
  type: dotears.datasets.FolderDataset
  filepath: data/08_reporting/simulation-studies

simulation_run:
  type: dotears.datasets.MlflowRunDataset
  filepath: mlflow.db
