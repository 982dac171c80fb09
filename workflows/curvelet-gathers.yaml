# Fill in dead traces and remove bursts within each shot, by sparse recovery in the curvelet domain.
# Each gather is treated alone, so this suits a few shots, and it cannot make a missing one.
#
#   seispipe synth gathers.zarr --sources 4 --receivers 64 --receiver-spacing 12.5 --live 1 --dead 0.2
#   seispipe run curvelet-gathers.yaml
input: gathers.zarr
output: gathers-filled.zarr

settings:
  method: curvelet  # or fourier, which is quicker
  misfit: l0
