# Run on a Dask cluster that is already up.
#
#   dask scheduler --host 127.0.0.1 --dashboard-address 127.0.0.1:8787 --scheduler-file scheduler.json &
#   dask worker --host 127.0.0.1 --dashboard-address 127.0.0.1:0 --scheduler-file scheduler.json --nworkers 2 --nthreads 1 &
#   seispipe synth survey.zarr --sources 7,7     # or bring your own
#   seispipe run existing-cluster.yaml
#
# Every worker must see these three places: on a shared file system, or by URL (s3://bucket/survey.zarr).
input: survey.zarr
output: from-cluster.zarr
scratch: scratch  # the spectra, which are removed on success

cluster:
  scheduler: scheduler.json  # or an address: tcp://10.0.0.5:8786, tls://10.0.0.5:8786
  workers: 2                 # wait until this many have joined

settings:
  split: auto  # workers that share a slice; auto shares one that is too big for a single worker
