"""The entry point of `python -m d2d_cli`, which is the same program as `d2d`."""

from d2d_cli.main import run_as_program

if __name__ == "__main__":
    run_as_program()
