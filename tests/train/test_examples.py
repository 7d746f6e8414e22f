import sys

import pytest

from support import run_example


@pytest.mark.parametrize("script", ["by_hand", "with_sb3"])
def test_examples_end_with_less_regret(root, tmp_path, script):
    run_example([sys.executable, root / f"train/examples/{script}.py"], tmp_path)
