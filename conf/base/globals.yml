# A run sets these from its parameters (src/dotears/study/context.py). Changing them here has no effect.
screen: simulated
results: data/08_reporting/simulated
raw_folder: data/01_raw
cache: data/cache
file: null
normalised_file: null
download: null
effects: null
errors: null
references: []
hints: null
