"""Tables made from stores: results, convergence rates, and the comparison with the paper."""
