# The globals come from the parameters (src/dotears/study/context.py), so each screen has folders of its own.

# What a run reads.

screen:
  type: dotears.datasets.ScreenDataset
  filepath: ${globals:file}
  normalised_filepath: ${globals:normalised_file}
  download: ${globals:download}
  replaced_by: ${globals:effects}
  raw_folder: ${globals:raw_folder}
  cache: ${globals:cache}
  metadata: {kedro-viz: {layer: files}}

effects_table:
  type: dotears.datasets.EffectsTableDataset
  filepath: ${globals:effects}
  errors_filepath: ${globals:errors}
  metadata: {kedro-viz: {layer: files}}

hints:
  type: dotears.datasets.EdgeListsDataset
  filepaths: ["${globals:hints}"]
  metadata: {kedro-viz: {layer: files}}

references:
  type: dotears.datasets.EdgeListsDataset
  filepaths: ${globals:references}
  metadata: {kedro-viz: {layer: files}}

string_database:
  type: dotears.datasets.StringDataset
  raw_folder: ${globals:raw_folder}
  cache: ${globals:cache}
  metadata: {kedro-viz: {layer: files}}

cache:
  type: dotears.datasets.CacheDataset
  path: ${globals:cache}
  metadata: {kedro-viz: {layer: files}}

command:  # a hook fills it with the way that the run was started
  type: MemoryDataset
  copy_mode: assign
  metadata: {kedro-viz: {layer: files}}

# Working files, which any run of `validation` makes again.

_table: &table
  type: dotears.datasets.AtomicDataset
  dataset: pandas.ParquetDataset

_json: &json
  type: dotears.datasets.AtomicDataset
  dataset: json.JSONDataset

screen_files:
  <<: *json
  filepath: data/02_intermediate/${globals:screen}/screen_files.json
  metadata: {kedro-viz: {layer: cells}}

cells:
  type: dotears.datasets.CellsDataset
  filepath: data/02_intermediate/${globals:screen}/cells.json
  metadata: {kedro-viz: {layer: cells}}

gene_selection:
  <<: *table
  filepath: data/03_primary/${globals:screen}/gene_selection.parquet
  metadata: {kedro-viz: {layer: cells}}

knockdowns:
  <<: *table
  filepath: data/03_primary/${globals:screen}/knockdowns.parquet
  metadata: {kedro-viz: {layer: cells}}

effects:
  type: dotears.datasets.EffectsDataset
  filepath: data/03_primary/${globals:screen}/effects.json
  metadata: {kedro-viz: {layer: cells}}

network:
  type: dotears.datasets.NetworkDataset
  filepath: data/06_models/${globals:screen}/network.npz
  metadata: {kedro-viz: {layer: networks}}

compared_networks:
  type: dotears.datasets.NetworksDataset
  filepath: data/06_models/${globals:screen}/compared_networks
  metadata: {kedro-viz: {layer: networks}}

network_without_controls:
  type: dotears.datasets.NetworksDataset
  filepath: data/06_models/${globals:screen}/network_without_controls
  metadata: {kedro-viz: {layer: networks}}

half_fits:
  type: dotears.datasets.HalfFitsDataset
  filepath: data/06_models/${globals:screen}/half_fits.json
  metadata: {kedro-viz: {layer: networks}}

condition_networks:
  type: dotears.datasets.NetworksDataset
  filepath: data/06_models/${globals:screen}/condition_networks
  metadata: {kedro-viz: {layer: networks}}

failed_fits:
  <<: *json
  filepath: data/06_models/${globals:screen}/failed_fits.json
  metadata: {kedro-viz: {layer: networks}}

de:
  <<: *table
  filepath: data/04_feature/${globals:screen}/de.parquet
  metadata: {kedro-viz: {layer: evidence}}

held_out_de:
  <<: *table
  filepath: data/04_feature/${globals:screen}/held_out_de.parquet
  metadata: {kedro-viz: {layer: evidence}}

linked_genes:
  <<: *json
  filepath: data/04_feature/${globals:screen}/linked_genes.json
  metadata: {kedro-viz: {layer: evidence}}

string_links:
  type: dotears.datasets.LinksDataset
  filepath: data/04_feature/${globals:screen}/string_links.json
  metadata: {kedro-viz: {layer: evidence}}

reference_links:
  type: dotears.datasets.LinksDataset
  filepath: data/04_feature/${globals:screen}/reference_links.json
  metadata: {kedro-viz: {layer: evidence}}

held_out_scores:
  <<: *table
  filepath: data/07_model_output/${globals:screen}/held_out_scores.parquet
  metadata: {kedro-viz: {layer: scores}}

shortlist:
  <<: *table
  filepath: data/07_model_output/${globals:screen}/shortlist.parquet
  metadata: {kedro-viz: {layer: scores}}

verdict:
  <<: *json
  filepath: data/07_model_output/${globals:screen}/verdict.json
  metadata: {kedro-viz: {layer: scores}}

confidence:
  <<: *table
  filepath: data/07_model_output/${globals:screen}/confidence.parquet
  metadata: {kedro-viz: {layer: scores}}

edges:
  <<: *table
  filepath: data/07_model_output/${globals:screen}/edges.parquet
  metadata: {kedro-viz: {layer: scores}}

checks:
  <<: *table
  filepath: data/07_model_output/${globals:screen}/checks.parquet
  metadata: {kedro-viz: {layer: scores}}

findings:
  type: MemoryDataset
  copy_mode: assign
  metadata: {kedro-viz: {layer: report}}

metrics:
  <<: *json
  filepath: data/07_model_output/${globals:screen}/metrics.json
  metadata: {kedro-viz: {layer: report}}

# What the user opens.

results:
  type: dotears.datasets.FolderDataset
  filepath: ${globals:results}
  metadata: {kedro-viz: {layer: report}}
