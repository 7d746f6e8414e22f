"""The docs' tables are refilled by what their lines name."""

import inspect
import shlex

import pytest

import d2d_baselines
import refill
import score_tables

TABLES = {table.__name__: table for group in refill.GROUPS.values() for table in group}


def test_every_marked_table_has_its_function_and_rows():
    names = set()
    for page in refill.pages():
        found = list(refill.MARKED_TABLE.finditer(page.read_text()))
        assert len(found) == page.read_text().count("<!-- table"), page.name
        for table in found:
            name, *arguments = shlex.split(table["call"])
            inspect.signature(TABLES[name]).bind(*arguments)
            assert table[0].count("\n|") >= 3, table["call"]
            next_character = table.string[table.end() :][:1]
            assert next_character in ("\n", ""), "Text would join the table."
            names.add(name)
    assert names == TABLES.keys()


def test_only_the_tables_that_were_asked_for_change(tmp_path):
    page = tmp_path / "page.md"
    old = "| old |\n| --- |\n| 1 |\n"
    text = "Above\n\n<!-- table: echo a -->\n\n{}\n<!-- table: echo b -->\n\n{}\nBelow\n"
    page.write_text(text.format(old, old))
    tables = {"echo": lambda word: [["new"], [rf"{word} \*"]]}

    assert [refill.refill(page, tables, [word]) for word in ("b", "c")] == [1, 0]
    assert page.read_text() == text.format(old, "| new |\n| --- |\n| b \\* |\n")


@pytest.mark.slow
def test_a_leaderboard_has_the_figures_of_evaluate():
    header, *rows = score_tables.leaderboard("paper", "ee", "20", "full-power", "water-level")
    assert [row[0] for row in rows] == ["**`water-level`**", r"`full-power` \*"]
    assert "Gap closed %" in next(score_tables.leaderboard("paper", "ee", "2", "optimum"))

    cells = dict(zip(header, rows[1], strict=True))
    result = d2d_baselines.evaluate("full-power", "paper", 20)
    assert float(cells["Score"]) == pytest.approx(result["qualified_ratio"].mean, abs=5e-4)
    outages = [100 * result[f"{role}_outage"].mean for role in ("pair", "cellular")]
    shown_outages = [float(part) for part in cells["Outage %"].split(" / ")]
    assert shown_outages == pytest.approx(outages, abs=5e-3)
