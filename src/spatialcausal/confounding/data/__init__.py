"""From a table, a graph and a formula to the checked arrays that a fit stores."""
