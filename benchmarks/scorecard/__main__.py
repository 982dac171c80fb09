"""`python -m benchmarks.scorecard`: whole reconstructions, which fail where a score falls under its recorded floor."""

import argparse
import json
import os
import sys
from pathlib import Path

# Before NumPy loads, and inherited by the processes that run the rows.
os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")

from benchmarks.scorecard.rows import chosen_rows, run_rows

RECORD = Path(__file__).with_name("scores.json")
# Another processor rounds differently, which can tip a tuned choice. So a floor lies this many dB under the record.
TOLERANCE = 0.3


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.scorecard", description=__doc__)
    parser.add_argument("patterns", nargs="*", metavar="PATTERN", help="run only the rows whose names match one")
    parser.add_argument("--reserved", action="store_true", help="add the reserved seeds, once a change is finished")
    parser.add_argument("--record", action="store_true", help="make these scores the new record")
    parser.add_argument("--processes", type=int, default=os.cpu_count(), metavar="N")
    arguments = parser.parse_args()
    if not (names := chosen_rows(arguments.patterns, arguments.reserved)):
        parser.error("no row has such a name")
    recorded, failed = json.loads(RECORD.read_text("utf-8")), []
    for name, scores, seconds in run_rows(names, arguments.processes):
        if scores is None:
            print(f"{name:<42}skipped: its data is absent. Set SEISPIPE_DATA to the folder that holds it.")
            continue
        changes = {kind: score - recorded.get(name, scores)[kind] for kind, score in scores.items()}
        if is_low := not all(change >= -TOLERANCE for change in changes.values()):
            failed.append(name)
        cells = "".join(f"  {kind} {scores[kind]:5.1f} dB ({changes[kind]:+5.1f})" for kind in scores)
        print(f"{name:<40}{cells}{seconds:6.1f} s{'  UNDER ITS FLOOR' * is_low}", flush=True)
        recorded[name] = {kind: round(score, 2) for kind, score in scores.items()}
    if arguments.record:
        lines = ",\n".join(f"  {json.dumps(name)}: {json.dumps(scores)}" for name, scores in sorted(recorded.items()))
        RECORD.write_text(f"{{\n{lines}\n}}\n", "utf-8")
    elif failed:
        sys.exit(f"{len(failed)} of {len(names)} rows fell under their floors.")


if __name__ == "__main__":
    main()
