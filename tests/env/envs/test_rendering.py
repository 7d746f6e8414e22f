"""The behaviour of `render_mode="human"` where no window can open."""

import sys
import types

import matplotlib
import pytest

import d2d_env

pytestmark = pytest.mark.slow


@pytest.fixture
def env():
    matplotlib.use("Agg")
    return d2d_env.parallel_env(render_mode="human")


def test_with_no_display_it_says_so_once(env):
    with pytest.warns(UserWarning, match="rgb_array") as caught:
        env.reset(seed=0)
        env.render()
    assert len(caught) == 1


def test_a_notebook_gets_one_picture_in_each_cell(env, monkeypatch):
    cells = []
    shell = types.SimpleNamespace(kernel=None, execution_count=1)

    def display(picture, display_id):
        cells.append([picture])
        return types.SimpleNamespace(update=cells[-1].append)

    monkeypatch.setattr("d2d_env.rendering.notebook._shell", lambda: shell)
    monkeypatch.setitem(
        sys.modules, "IPython.display", types.SimpleNamespace(display=display, Image=bytes)
    )

    env.reset(seed=0)
    env.render()
    shell.execution_count = 2
    env.render()

    assert [len(pictures) for pictures in cells] == [2, 1]
    assert cells[1][0].startswith(b"\x89PNG")
