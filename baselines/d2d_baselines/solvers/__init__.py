"""The solvers, which know all the gains: best responses, the equilibrium, the optimum and WMMSE."""
