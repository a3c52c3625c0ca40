"""The workflow's stages, how they are launched, and the upkeep of their output."""
