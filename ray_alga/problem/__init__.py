"""What is to be solved: variables, constraints and the outcomes of simulations."""
