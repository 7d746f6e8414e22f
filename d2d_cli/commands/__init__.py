"""One module for each command of `d2d`.

A command's docstring is its `--help`. Each command imports the simulator only when it runs, so that
the help is quick.
"""
