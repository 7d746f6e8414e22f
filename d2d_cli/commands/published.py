"""The command `d2d published`, which checks our simulator against published sum rates."""

from typing import Any

from d2d_cli import options

# A leading space separates a column's title from the previous title.
_HEADER = (
    "preset",
    "policy",
    "links",
    "ours",
    " published",
    " differs\nby",
    " over\nWMMSE",
    " theirs",
)


def published(
    drops: options.Drops = None, seed: options.Seed = 0, as_json: options.Json = False
) -> None:
    """Print our sum rates beside the published ones, with their sources."""
    from d2d_baselines.scoring.published import SOURCES
    from d2d_cli import console
    from d2d_env.errors import counted

    n_drops = drops or options.DEFAULT_N_DROPS
    rows = _play_published_networks(n_drops, seed)

    if as_json:
        console.show_json(
            {
                "format": "d2d-published",
                "version": 1,
                "n_drops": n_drops,
                "seed": seed,
                "rows": rows,
                "sources": SOURCES,
            }
        )
        return

    console.say(
        f"Mean sum rate in bit/s/Hz on {counted(n_drops, 'drop')}, seed {seed}, with 95% intervals"
    )
    console.show_table(_HEADER, [_cells(row) for row in rows], n_text_columns=2)
    console.say("\n".join(f"{preset}: {source}" for preset, source in SOURCES.items()))


def _play_published_networks(n_drops: int, seed: int) -> list[dict[str, Any]]:
    """Return a row for each published network and policy, and show the progress meanwhile."""
    from d2d_baselines.scoring.published import VALUES, beside_published
    from d2d_cli.progress import progress

    # The progress bar weights each network by its cost: its number of policies times its number
    # of gains, which is n_links**2.
    work = [len(policies) * n_links**2 for (_, n_links), policies in VALUES.items()]

    rows = []
    with progress("Playing") as update:
        update(0.0, "")
        for n_done, network_rows in enumerate(beside_published(n_drops, seed), start=1):
            rows += network_rows
            update(sum(work[:n_done]) / sum(work), "")
    return rows


def _cells(row: dict[str, Any]) -> list[str]:
    """Return the row's cells as text, in the order of `_HEADER`."""
    half_interval = (row["high"] - row["low"]) / 2
    relative_difference = row["mean"] / row["published"] - 1
    return [
        row["preset"],
        row["policy"],
        str(row["links"]),
        f"{row['mean']:.3f} ±{half_interval:.3f}",
        f"{row['published']:g}",
        f"{relative_difference:+.1%}",
        f"{row['over_wmmse']['mean']:.3f}",
        f"{row['published_over_wmmse']:.3f}",
    ]
