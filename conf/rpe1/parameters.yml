# The RPE1 screen of Replogle et al. 2022, two files of 9 GB.
download: rpe1
method: dotears
screen:
  ribosomal: prefix
