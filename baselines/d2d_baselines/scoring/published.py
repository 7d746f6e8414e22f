"""Our sum rates beside those that others published for the same networks."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from d2d_baselines.scoring.benchmark import benchmark_on
from d2d_baselines.scoring.drop_set import DropSet
from d2d_baselines.scoring.estimates import mean_of, ratio_of
from d2d_baselines.scoring.method import resolve
from d2d_baselines.scoring.source import locate
from d2d_env import Links, load_scenario, measure
from d2d_env.channels.source import DropSource
from d2d_env.inputs.arrays import Array

SOURCES = {
    "gaussian": "Sun et al., Learning to Optimize (Haoran-S/TSP-DNN). These values are not their "
    "table's, but those of an independent NumPy implementation of their set-up.",
    "adhoc": "The notebook of yshenaw/GNN-Resource-Management, on the layout of Cui, Shen and Yu.",
    "downlink": "The README of Nasir and Guo's sinannasir/Power-Control-asilomar: per link, with "
    "the SINR capped at 30 dB. Their value beside our agents is their own agent's. With 20 "
    "links there are 10 stations. There our rates are 12% to 27% lower, perhaps since they average "
    "only five deployments, so compare the ratios to WMMSE.",
}
# Each policy's published mean rate in bit/s/Hz, by (preset, number of links). It is the sum rate,
# except in "downlink", where it is the rate per link.
VALUES = {
    ("gaussian", 10): {"wmmse": 2.828, "full-power": 1.434},
    ("gaussian", 20): {"wmmse": 3.638, "full-power": 1.437},
    ("gaussian", 30): {"wmmse": 4.147, "full-power": 1.442},
    ("adhoc", 50): {"wmmse": 200.16, "fp": 199.65},
    ("downlink", 20): {"wmmse": 2.61, "random": 0.93, "full-power": 0.91, "ppo-capped-rate": 2.58},
    ("downlink", 40): {"wmmse": 2.09, "random": 0.62, "full-power": 0.60, "ppo-capped-rate": 1.97},
    ("downlink", 60): {"wmmse": 1.68, "random": 0.37, "full-power": 0.35, "ppo-capped-rate": 1.58},
    ("downlink", 100): {"wmmse": 1.23, "random": 0.18, "full-power": 0.17, "ppo-capped-rate": 1.14},
}
# Both of our agents are compared with the one agent that Nasir and Guo trained.
for _n_links in (40, 60, 100):
    VALUES["downlink", _n_links]["ppo-rate"] = VALUES["downlink", _n_links]["ppo-capped-rate"]
_EXTRA_SCENARIO_FIELDS = {("downlink", 20): {"n_stations": 10}}
_DOWNLINK_SINR_CAP = 1000.0


def last_step_rates(
    preset: str, n_links: int, policies: Iterable[str], n_drops: int, seed: int
) -> dict[str, Array]:
    """Return each policy's rate on each drop, (drops,), computed as in the publication."""
    extra_fields = _EXTRA_SCENARIO_FIELDS.get((preset, n_links), {})
    scenario = load_scenario(preset).replace(n_pairs=n_links, **extra_fields)
    benchmark = benchmark_on(DropSet(DropSource(scenario), seed), "rate")
    benchmark.scored_steps = 1  # Only the last step is used, so solvers can skip the others.
    run_by_policy: dict[str, Any] = {
        name: resolve(locate(name), benchmark).run for name in policies
    }

    rates = defaultdict(list)
    for chunk in benchmark.drop_set.chunks(n_drops):
        for name, run in run_by_policy.items():
            last_powers_w = run(chunk).powers_w[-1]
            links = measure(scenario, chunk.slots[-1].gains, last_powers_w)
            rates[name].append(_rate_as_published(preset, links))
    return {name: np.concatenate(parts) for name, parts in rates.items()}


def _rate_as_published(preset: str, links: Links) -> Array:
    if preset == "downlink":
        capped_sinr = np.minimum(links.sinr, _DOWNLINK_SINR_CAP)
        return np.log2(1 + capped_sinr).mean(axis=(1, 2))
    return links.rate.sum(axis=1)


def beside_published(n_drops: int, seed: int) -> Iterator[list[dict[str, Any]]]:
    """Yield each network's rows: one for each policy, with our rate and the published rate."""
    for (preset, n_links), published in VALUES.items():
        rates = last_step_rates(preset, n_links, published, n_drops, seed)
        yield [
            {
                "preset": preset,
                "links": n_links,
                "policy": name,
                **mean_of(rates[name])._asdict(),
                "published": published_rate,
                "over_wmmse": ratio_of(rates[name], rates["wmmse"])._asdict(),
                "published_over_wmmse": published_rate / published["wmmse"],
            }
            for name, published_rate in published.items()
        ]
