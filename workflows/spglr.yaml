# Fill in missing shots with LR-BPDN (Aravkin et al.) in place of the default solver.
# It has no smoothing, so it needs about half of the shots or more.
#
#   seispipe synth dense.zarr --sources 7,7 --live 0.7 --bursts 0     # or bring your own
#   seispipe run spglr.yaml
input: dense.zarr
output: spglr.zarr

settings:
  solver: spglr
  misfit: l2  # or student, against outliers
  rank: 12
  fmax: 25    # Hz
