"""Sweeps: a grid of scenarios, run on local processes or a Dask cluster.

A *point* is one combination of the varied fields' values. In reading order:

    grid.py, recipes.py, planning.py      reading the command's options
    plan.py                               what is to be done
    runner.py, jobs.py                    training and scoring at each point
    workers.py, job_files.py              where those jobs run
    folder.py, resuming.py, outdated.py   storing the points, and resuming a sweep
    summary.py, columns.py                the tables
    figures.py, lines.py, axis.py         the figures
"""
