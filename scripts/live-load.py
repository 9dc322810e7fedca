#!/usr/bin/env python3
"""Measures what live reception and duplex cost, on the virtual sound card.

    scripts/with-sound-card 192000 scripts/live-load.py [MINUTES OF DUPLEX]

Needs Linux and a release build. Exits with 1 if a target is missed.
"""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

G3PLC = str(Path(__file__).resolve().parent.parent / "target/release/g3plc")
FRAMES_PER_MINUTE = 60 * 400_000 // (21_614 + 2224)


def watch(arguments: str) -> tuple[str, float, list[float]]:
    """Runs g3plc. Returns its last two lines, its share of a core, and its memory in MB every five seconds."""
    start, memory = time.monotonic(), []
    process = subprocess.Popen(
        f"exec {G3PLC} {arguments} > >(tail -n 2)", shell=True, executable="bash", stdout=subprocess.PIPE
    )
    while True:
        time.sleep(5)
        pid, _, usage = os.wait4(process.pid, os.WNOHANG)
        if pid:
            break
        memory.append(int(Path(f"/proc/{process.pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGESIZE") / 1e6)
    # Its end is known only to within the five seconds: take the shortest time that it can have run.
    share = (usage.ru_utime + usage.ru_stime) / (time.monotonic() - start - 5)
    assert process.stdout
    return process.stdout.read().decode(), share, memory


def main() -> int:
    minutes = float(sys.argv[1]) if len(sys.argv) > 1 else 10
    sender = subprocess.Popen([G3PLC, "tx", "--mode=dqpsk", "--random=235", "--count=700", "-o", "audio:default"])
    _, receive_share, _ = watch("rx audio:default --duration 30 --json")
    sender.wait()
    print(f"receive: {100 * receive_share:.1f} % of a core")

    frames = int(minutes * FRAMES_PER_MINUTE)
    lines, duplex_share, memory = watch(f"linktest --line audio:default --mode dqpsk --frames {frames} --json")
    step, summary = (json.loads(line) for line in lines.splitlines())
    print(f"duplex: {100 * duplex_share:.1f} % of a core")
    print(f"memory: {memory[1]:.1f} MB after 10 s, {memory[-2]:.1f} MB at the end, {max(memory):.1f} MB at most")
    print(f"lost: {step['frame_errors']} of {step['frames']} frames, {step['lost_in_dropouts']} of them in dropouts")
    print(f"device: {summary['device']}")
    is_flat = memory[-2] < memory[1] + 2
    is_explained = step["frame_errors"] == step["lost_in_dropouts"]
    return int(not (receive_share < 0.05 and duplex_share < 0.1 and is_flat and is_explained))


if __name__ == "__main__":
    sys.exit(main())
