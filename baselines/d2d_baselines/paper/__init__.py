"""Zhou et al. (arXiv 1405.1963) as printed, and checks of what it claims."""
