"""One case: what defines it, and its numbers. This source is part of the solver's fingerprint."""
