"""The campaign directory: Zarr store, result files, leases and format version."""
