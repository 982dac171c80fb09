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
# Without these two, the tiles are twice the line intervals wide. So small a survey would have only a few of those.
offset_bins: [150, 150]
offset_centre: [75, 75]

# For classes of offset and azimuth, in place of tiles:
# offset_classes: [100, 4]
# Where the SPS files or the headers have statics:
# statics: headers
