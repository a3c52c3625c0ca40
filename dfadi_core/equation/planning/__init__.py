"""What the default solver reads off a problem before it solves: walls, wells, forcing, reach."""
