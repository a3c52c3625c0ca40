"""A whole solve: forward, backward or steady, with its error and its warnings."""
