"""One Zarr store for each study. docs/reference/store.md describes the format."""
