#!/usr/bin/env python3
"""Writes the synthetic UPA examples: a log of link rates, and measurements from a model with other constants.

Run it from the repository's root, with the program as its argument.
"""

import json
import random
import subprocess
import sys
from datetime import datetime, timedelta
from pathlib import Path

# Each slave's parent towards the master, and those that the master's packets reach by another way.
PARENTS = {1: 0, 2: 0, 3: 0, 4: 0, 5: 4, 6: 4, 7: 6, 8: 3, 9: 8, 10: 5, 11: 10, 12: 6, 13: 11, 14: 13}
SHORT_CUTS = {7: 4, 9: 3, 12: 10, 14: 11}
# The starts of the periods in the study's example, in hours.
HOURS = [4.5, 11.75, 16.5, 18.5, 21.0, 23.5]
DAYS = 3
HIDDEN = (
    "{ poll_interval_s = 0.25, gap_s = 300e-6, header_bytes = 46, repeater_share = 0.7, up_share = 0.6, "
    "fairness = 0.5, longest_grant_symbols = 80 }"
)
# A name, the step, the bytes, and the transfers that run together.
CASES = [
    ("ping near", "", 100, [(0, 1)]),
    ("ping far", "", 100, [(0, 13)]),
    ("small down", "", 100, [(0, 1)]),
    ("large down", "", 1000, [(0, 1)]),
    ("small, two hops", "", 100, [(0, 5)]),
    ("large, five hops", "", 1000, [(0, 13)]),
    ("small up", "", 100, [(2, 0)]),
    ("large up", "", 1000, [(2, 0)]),
    ("to two", "", 1000, [(0, 1), (0, 2)]),
    ("duplex", "", 1000, [(0, 1), (0, 2), (0, 3), (0, 4), (1, 0), (2, 0)]),
    ("six hops up", "check", 1000, [(14, 0)]),
    ("mixed", "check", 100, [(0, 9), (7, 0)]),
]


def name(node: int) -> str:
    return f"TD{node}" if node else "MC"


def log() -> str:
    draw = random.Random(4)
    links = [(child, parent, 110.0) for child, parent in PARENTS.items()]
    links += [(parent, child, 12.0 if child == 12 else 110.0) for child, parent in PARENTS.items()]
    links += [(parent, child, 120.0) for child, parent in SHORT_CUTS.items()]
    links.sort(key=lambda link: (max(link[:2]), link[0]))
    times = [datetime.fromisoformat("2026-03-02") + timedelta(minutes=15 * step) for step in range(96 * DAYS)]
    columns = []
    for sender, receiver, usual in links:
        level = usual * (0.45 if (sender, receiver) == (0, 2) else draw.uniform(0.85, 1.2))
        starts = sorted(hour + draw.choice([-0.5, 0, 0.25]) for hour in HOURS if draw.random() < 0.8)
        means = [level * (1 + (-1) ** index * draw.uniform(0.06, 0.15)) for index in range(len(starts))]
        at = [means[sum(start <= time.hour + time.minute / 60 for start in starts) - 1] for time in times]
        columns.append([f"{name(sender)}->{name(receiver)}"] + [f"{draw.gauss(mean, level / 40):.0f}" for mean in at])
    rows = zip(["time"] + [f"{time:%Y-%m-%d %H:%M}" for time in times], *columns, strict=True)
    return "# Synthetic link rates in Mbit/s, from scripts/make-upa-examples.py\n" + "".join(
        ",".join(row) + "\n" for row in rows
    )


def measurements(program: str) -> str:
    text = "# Synthetic: the model's own results, from scripts/make-upa-examples.py\ncase,step,from,to,bytes,mbit_per_s,rtt_ms\n"
    for case, step, size, pairs in CASES:
        is_ping = case.startswith("ping")
        kind = "kind = 'ping', interval_s = 2" if is_ping else "kind = 'greedy'"
        tables = ", ".join(f"{{ {kind}, from = '{name(a)}', to = '{name(b)}', bytes = {size} }}" for a, b in pairs)
        settings = [
            "--set",
            f"traffic=[{tables}]",
            "--set",
            f"upa.constants={HIDDEN}",
            "--duration",
            "3000" if is_ping else "300",
        ]
        command = [program, "sim", "scenarios/upa-urban.toml", "--json", "--seed", "7", *settings]
        result = json.loads(subprocess.run(command, check=True, capture_output=True).stdout)
        values = (
            [f",{1e3 * result['delay_mean_s']:.1f}"]
            if is_ping
            else [f"{own['mbit_per_s']}," for own in result["upa"]["transfers"]]
        )
        text += "".join(
            f'"{case}",{step},{name(a)},{name(b)},{size},{value}\n' for (a, b), value in zip(pairs, values, strict=True)
        )
    return text


def main(program: str) -> None:
    Path("calibration/upa-rates.csv").write_text(log())
    subprocess.run(
        [program, "upa", "fit", "calibration/upa-rates.csv", "-o", "scenarios/upa-urban-links.toml"], check=True
    )
    Path("calibration/upa-measurements.csv").write_text(measurements(program))
    files = ["scenarios/upa-urban.toml", "calibration/upa-measurements.csv", "-o", "calibration/upa-urban.toml"]
    subprocess.run([program, "upa", "calibrate", *files], check=True)


if __name__ == "__main__":
    main(sys.argv[1])
