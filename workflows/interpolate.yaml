# Fill in the missing shots of a clean areal survey.
#
#   seispipe synth survey.zarr --sources 7,7 --bursts 0     # or bring your own
#   seispipe run interpolate.yaml
#
# Relative paths start at this file. Either side may be a Zarr store or SEG-Y.
input: survey.zarr
output: interpolated.zarr

settings:
  # Trust every record: least squares, with no room for misfit. Recorded traces come back unchanged.
  misfit: l2
  sigma: 0
  # Rank, damping, smoothing and the band are left out, so they are chosen on held-out shots.
