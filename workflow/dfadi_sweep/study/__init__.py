"""From a study file to validated cases."""
