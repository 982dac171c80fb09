# Take the noise out of every recorded trace, and make no new one.
#
#   seispipe synth noisy.zarr --sources 6,6 --live 1 --noise 0.5     # or bring your own
#   seispipe run denoise.yaml
job: denoise
input: noisy.zarr
output: denoised.zarr
# What was taken out. That and the output add up to the input.
noise: noise.zarr

settings:
  # The share of the noise to leave in.
  add_back: 0
