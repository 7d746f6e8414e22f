"""How each task is scored and learnt. `d2d_baselines` imports every file and folder here."""
