# A small cell with unequal pairs. Fields left out take the paper's values.
version: 1
n_pairs: 3
n_cellular: 2
cell_radius_m: 200.5
pair_max_power_w: 20 dBm
noise_power_w: 1e-8
pair_min_rate: [0.5, 1.0, 2.0]
fading: rician
