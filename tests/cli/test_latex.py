import os
import shutil
import subprocess
import sys

import pytest

from d2d_cli.report.latex import escape


def test_markup_stays_text_and_what_pdflatex_lacks_is_given_by_number():
    assert escape("a_b 5% [x] *") == r"a\_b 5\% {[}x] {*}"
    assert escape("Я我") == "{[}U+042F]{[}U+6211]"


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex") and not os.environ.get("CI"), reason="no pdflatex")
def test_every_character_that_is_kept_compiles_at_the_start_of_a_row(tmp_path):
    escaped = {escape(chr(number)) for number in range(min(sys.maxunicode, 0x3000))}
    rows = [rf"{text} x\\" for text in sorted(escaped) if "U+" not in text]
    assert len(rows) > 300

    body = "\n".join([r"\begin{tabular}{l}", *rows, rf"{escape('我')}\\", r"\end{tabular}"])
    (tmp_path / "main.tex").write_text(rf"\documentclass{{article}}\begin{{document}}{body}\stop")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "main"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout
