"""One Zarr store for each study. docs/store.md describes the format."""
