# A land survey from SEG-Y and SPS to offset-vector tiles for migration, on the project's own bins.
# The folder `migration` has the crew's and the processor's files for the survey that these commands make.
#
#   seispipe synth land.zarr --layout land --sources 4,13 --receivers 25,4 --samples 96 --sample-interval 8 --peak-frequency 14 --noise 0.4 --no-direct-wave
#   seispipe export land.zarr land.sgy
#   seispipe run migration.yaml
input: land.sgy
geometry: [migration/land.s, migration/land.r, migration/land.x]
output: tiles.sgy

bins: [12.5, 25]
grid: migration/grid.csv  # without it, the grid of the input's headers is kept
velocity: migration/velocities.csv
mute: migration/mute.csv

# The tiles are twice the line intervals wide. For something else, use one of these:
# offset_bins: [200, 200]
# offset_classes: [100, 4]
# Where the SPS files or the headers have statics:
# statics: headers
