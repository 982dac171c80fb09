# Fill in missing shots and dead traces, and remove noise bursts, in one pass.
#
#   seispipe synth survey.zarr --sources 7,7     # or bring your own
#   seispipe run interpolate-and-denoise.yaml
#
# The settings below are all defaults, so this is what `seispipe reconstruct IN OUT` does.
input: survey.zarr
output: reconstructed.zarr
report: reconstructed.html

settings:
  misfit: l0          # l0, l1, l2, linf or student
  sigma: auto         # a slice's misfit budget; for l0, the count of entries to reject
  rank: auto          # columns of the factors
  damping: auto       # larger for noisier data
  smoothing: auto     # how alike neighbouring shots are at equal offset; 0 is off
  fmin: auto          # the band to reconstruct, in Hz
  fmax: auto
  output: repaired    # sound traces come back bit for bit

cluster:
  workers: auto       # a process for each core
  memory_limit: auto  # for each worker, such as 8GB
