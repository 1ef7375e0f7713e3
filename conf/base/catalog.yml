# The paths of `screen` and `results` come from the parameters `file` and `results`, or from a `filepath` here.
screen:
  type: dotears.datasets.ScreenDataset

results:
  type: dotears.datasets.FolderDataset

mlflow_run:
  type: dotears.datasets.MlflowRunDataset
  filepath: mlflow.db

# What nodes hand on lies in the cache, under a key of the files, parameters and code that made it.
_stored: &stored
  type: dotears.datasets.StoredDataset

screen_files: *stored  # the files that were found, with their fingerprints
cells: *stored  # of the selected genes, for the methods that fit cells
effects: *stored  # in all cells, in each half and in each condition

dotears_with_controls_fits: *stored
dotears_without_controls_fits: *stored
posterior_fits: *stored
other_methods_fits: *stored
condition_fits: *stored
networks: *stored  # all of those fits

de: *stored  # differential expression
string: *stored  # STRING's links
annotation: *stored  # genes' aliases and positions
gene_sets: *stored
references: *stored  # STRING's regulatory network, and your own edge lists

confidence: *stored  # the chosen method's edges, with how often each returns in refits
"analyses.{name}": *stored  # the result of each analysis
findings: *stored  # all of those results
metrics: *stored  # the numbers for MLflow
