# The K562 essential-gene screen of Replogle et al. 2022, two files of 11 GB.
download: k562_essential
method: dotears
screen:
  ribosomal: prefix
