"""The paper's tables, and why some of their cells cannot be compared."""

MAPS = "Table 1. The directional maps at a glance"
# By their names in config/published.csv, in the paper's order. Titles are from its captions.
TABLES = {
    "graded-thresholds": "Table 2. Positivity thresholds on a sinh-stretched mesh",
    "cost": "Table 3. Cost per step",
    "ou-convergence": "Table 4. Convergence on the Ornstein-Uhlenbeck benchmark",
    "ou-thresholds": "Table 5. Positivity thresholds of the directional factors",
    "cross-convergence": "Table 6. Joint refinement on the anisotropic Gaussian",
    "cross-window": "Table 7. The endpoints of the admissible steps at correlation 0.95",
    "implicit-mixed-order": "Table 8. Temporal convergence with an implicit mixed block",
    "implicit-mixed-positivity": "Table 9. Positivity diagnostics with an implicit mixed block",
    "picard-order": "Table 10. Temporal order at fixed mesh",
    "kramers": "Table 11. Kramers escape in the double well",
    "peclet": "Table 12. Péclet sweep",
    "stiff-ringing": "Table 13. Stiff ringing test",
    "jumps": "Table 14. One-dimensional jump-diffusion",
}
# By the note of a cell without a tolerance.
OBSTACLES = {
    "round-off": "are zero or round-off, whose digits depend on the machine",
    "set-up not published": "belong to a regime whose coefficients the paper does not give",
    "stopping rule not published": "count iterations under stopping rules that it does not give",
    "threshold not published": "count negative nodes below a threshold that it does not give",
    "amplified round-off: order of magnitude only": "are round-off that an unstable run amplified",
}
