"""The names that a store uses itself, and that a study therefore cannot sweep or derive."""

SOLUTIONS = "solutions"
DOUBTFUL = "doubtful"
SOLVER_VERSION = "solver_version"
EXCLUDED = "excluded"  # a status
NO_CASE = ""  # the identity of an excluded point
TEXTS = ("status", "reason", "warnings", "case_id", "solution_group")
# At a store's root, or as dimensions of its solutions.
BOOKKEEPING = {*TEXTS, SOLUTIONS, "solution_slot", "slot", "time", "step_time", "flux_time", "wall"}
