from d2d_cli import options


def published(
    drops: options.Drops = None, seed: options.Seed = 0, as_json: options.Json = False
) -> None:
    """Print our sum rates beside the published ones, with their sources."""
    from d2d_baselines.scoring.published import SOURCES, VALUES, beside_published
    from d2d_cli import console
    from d2d_cli.progress import progress
    from d2d_env.errors import counted

    rows, n_drops = [], drops or 1000
    with progress("Playing") as update:
        update(0.0, "")
        work = [len(values) * n_links**2 for (_, n_links), values in VALUES.items()]
        for n_done, more in enumerate(beside_published(n_drops, seed), start=1):
            rows += more
            update(sum(work[:n_done]) / sum(work), "")
    if as_json:
        played = {"n_drops": n_drops, "seed": seed, "rows": rows, "sources": SOURCES}
        return console.show_json({"format": "d2d-published", "version": 1, **played})
    console.say(
        f"Mean sum rate in bit/s/Hz on {counted(n_drops, 'drop')}, seed {seed}, with 95% intervals"
    )
    console.show_table(
        [
            "preset",
            "policy",
            "links",
            "ours",
            " published",
            " differs\nby",
            " over\nWMMSE",
            " theirs",
        ],
        (
            [
                row["preset"],
                row["policy"],
                str(row["links"]),
                f"{row['mean']:.3f} ±{(row['high'] - row['low']) / 2:.3f}",
                f"{row['published']:g}",
                f"{row['mean'] / row['published'] - 1:+.1%}",
                f"{row['over_wmmse']['mean']:.3f}",
                f"{row['published_over_wmmse']:.3f}",
            ]
            for row in rows
        ),
        n_text_columns=2,
    )
    console.say("\n".join(f"{preset}: {source}" for preset, source in SOURCES.items()))
