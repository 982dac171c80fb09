# Remove noise bursts and random noise from a survey that has all its shots.
#
#   seispipe synth noisy.zarr --sources 6,6 --live 1 --noise 0.5     # or bring your own
#   seispipe run denoise.yaml
input: noisy.zarr
output: denoised.zarr

settings:
  # l0 leaves the bursts out of the fit. How many there are is read off the data.
  misfit: l0
  # `model` replaces every trace by the low-rank model, which also removes random noise.
  # With `repaired`, the default, only traces that carry a burst would change.
  output: model
