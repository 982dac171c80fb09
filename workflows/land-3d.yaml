# An orthogonal land survey with skidded shots and an obstacle, from SEG-Y to SEG-Y.
# With no target, only what the crew missed is filled.
#
#   seispipe synth land.zarr --layout land --samples 48 --sample-interval 12 --peak-frequency 7
#   seispipe export land.zarr land.sgy
#   seispipe run land-3d.yaml
input: land.sgy
output: land-full.sgy

# For more, use one of these:
# infill_sources: 2   # two source lines where there was one
# shots: planned.sps  # an SPS source file, or a table with columns x and y
