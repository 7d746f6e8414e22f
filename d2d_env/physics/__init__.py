"""The paper's equations, and `measure`."""
