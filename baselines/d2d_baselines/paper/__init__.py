"""The game of Zhou et al. (arXiv 1405.1963) as printed, and checks of their claims."""
