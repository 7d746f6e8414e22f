"""How each task is scored and learnt. The package imports each file or folder here."""
