# Sparse nodes under a carpet of shots. This fills the carpet's gaps, and adds a node between each two.
#
#   seispipe synth nodes.zarr --layout nodes --sources 9,9 --samples 48 --sample-interval 12 --peak-frequency 7
#   seispipe run nodes.yaml
input: nodes.zarr
output: nodes-dense.zarr

infill_sources: 1
infill_receivers: 2
