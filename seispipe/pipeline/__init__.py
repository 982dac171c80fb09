"""The job on Dask: cluster, plan, stages, split slices and resuming."""
