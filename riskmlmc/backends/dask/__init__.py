"""The Dask backend: tasks on the workers of a cluster."""
