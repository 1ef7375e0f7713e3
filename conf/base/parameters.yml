# Written by `make generated` from the classes of options. Leave this file as it is.
# Change a parameter for one run: kedro run --params file=screen.h5ad,fit.l1=0.2
# Or for good: put it in conf/local/parameters.yml.

# The screen, or a list of its lanes. Without it, `effects` or `download`, the simulated example.
file: null
# The same cells, already normalised.
normalised_file: null
# A table of effects, in place of a screen.
effects: null
# The standard errors of `effects`, if that is a matrix.
errors: null
# One of Replogle's screens: k562_gwps, k562_essential or rpe1. Their environments set it.
download: null
# The method whose edges are written, by default posterior.
method: null
# Further methods to compare, such as gies or notears. They run with their default options.
baselines: []
# CPU seconds for one fit of any method but the chosen one; 0 for no limit. By default slow methods get an
# hour.
time_limit: null
# The weight above which the report first shows an edge, and GraphML holds it.
threshold: 0.1
# Your own edge lists, as further evidence.
references: []
# A GMT file that names groups and programmes; public downloads MSigDB's hallmark sets once.
gene_sets: public
# A Dask scheduler for the work that repeats.
scheduler: null
# Forbid every download, as DOTEARS_OFFLINE=1 does.
offline: false
# The folder for the results. By default, one for this screen in data/08_reporting.
results: null
# The folder for downloads and the example.
raw_folder: data/01_raw
# The folder for what second runs reuse.
cache: data/cache

screen:
  # How many genes to select by their variance in the controls, their names, a file of names, or all. By
  # default effects cover all, and the methods that fit cells take 100.
  genes: null
  # The obs column with each cell's target.
  target_key: null
  # The controls' label, or several; missing means the cells without one.
  control: null
  # The obs column with each cell's batch, or none.
  batch_key: null
  # The obs column with each cell's guide, or none.
  guide_key: null
  # Further obs columns that effects are adjusted for, numeric or categorical.
  covariates: null
  # The obs column with each cell's condition. Each is compared with its own controls.
  condition_key: null
  # Use only the cells of this one condition.
  condition: null
  # The var column with the genes' names, or index.
  gene_key: null
  # Where the values are: X, raw, or a layer.
  layer: null
  # The modality of a MuData that holds the genes.
  modality: null
  # Whether to normalise the values. By default only raw counts are; zscore is the last step alone.
  normalise: null
  # Leave out perturbations with fewer cells (by default 10).
  min_cells: null
  # A table with the cells' targets or guides, if obs lacks them.
  cell_table: null
  # A table with each guide's target, and any counts in the library.
  guide_library: null
  # What becomes of the cells that Mixscape calls not perturbed.
  escaped: keep
  # What becomes of the cells that a column of obs marks as poor.
  low_quality: drop
  # What a row is. Samples are pseudobulk or bulk replicates. By default cells, unless they are few and
  # deep.
  units: null
  # What the perturbations are. By default their effects on their own targets decide.
  kind: null
  # Which genes a selection leaves out: ribosomal proteins, or as in the paper all RPL and RPS.
  ribosomal: proteins
  # What the two held-out halves are made of.
  split_by: cell
  # The seed of the split into halves.
  seed: 0
  # Refuse a run that needs more memory. By default, what the machine has.
  max_memory_gb: null

fit:
  # The lasso penalty λ, or cv to choose it by cross-validation. By default each method has its own, which
  # is 0.1 for dotears.
  l1: null
  # The solver of dotears: order, or the paper's slower lagrangian.
  solver: order
  # Further searches for a better optimum.
  restarts: 0
  # Seconds to spend on such searches.
  time_budget: null
  # Threads for the fit; by default, every core. The result does not depend on it.
  threads: null
  # The seed for restarts, folds and the methods that draw at random.
  seed: 0
  # The chosen method's own options.
  options: {}
  # An edge list that posterior takes as a hint, trusted as far as the screen bears it out.
  hints: null
  # Transcription factors, as a file or a list. posterior prefers them as the source of a group's edges.
  regulators: null

de:
  # The test: lrt, pydeseq2 or rank.
  test: lrt
  # What size factors come from: all_genes, or selected_genes as in the paper.
  size_factors: all_genes
  # The false discovery rate of the calls.
  fdr: 0.05
  # Compare a cell with the controls of its own batch.
  within_batches: true

string:
  # Where STRING's links come from: bulk (its files, downloaded once), none, a links file, or api, which is
  # sent the genes' names. auto is bulk, or made-up links for the example.
  source: auto
  # The NCBI taxon; 9606 is human. By default the genes' names decide.
  species: null
  # The version of the physical links, for api and bulk.
  version: '12.0'
  # The address of STRING's API. The default follows `version`.
  api_url: https://version-12-0.string-db.org/api
  # The address of its bulk files.
  bulk_url: https://stringdb-downloads.org/download
  # Seconds of silence from the server, after which a call fails.
  timeout: 30
  # How often a failed call is tried again.
  retries: 2
  # Seconds between calls, as STRING asks.
  pause: 1

annotation:
  # Genes' aliases and positions: public, which is downloaded once, none, or your own GTF or table.
  source: public
  # Another address for the GTF.
  positions_url: null
  # Another address for the aliases.
  aliases_url: null

trust:
  # The refits behind each edge's confidence; 0 for none. By default, by cost and size.
  resamples: null
  # The shuffled networks behind each chance level.
  shuffles: 4000
  # Methods are compared on so many of their strongest edges.
  edges_per_gene: 1.0
  # The accepted risk that any method passes a test by luck.
  level: 0.05
  # The seed for shuffles and refits.
  seed: 0
  # The most edges on the shortlist.
  shortlist: 50
