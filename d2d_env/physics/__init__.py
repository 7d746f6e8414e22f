"""The paper's equations, and the functions that apply them to any gains and powers."""
