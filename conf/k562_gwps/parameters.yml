# The paper's study: the genome-wide K562 screen of Replogle et al. 2022, two files of 66 GB.
download: k562_gwps
method: dotears
screen:
  ribosomal: prefix
  genes: 100  # screen.genes=all widens the effects and posterior to the whole genome
fit:
  l1: 0.1
de:
  size_factors: selected_genes
  within_batches: false
threshold: 0.2
