"""What is computed from all the gains: best responses, the equilibrium, the optimum, WMMSE."""
