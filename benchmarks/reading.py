"""The time to read a CSV file of policies, against its rows."""

import tempfile
import time
from pathlib import Path

import numpy as np

import riskmlmc as rm
from benchmarks.timing import machine


def main() -> None:
    print(machine())
    rng, table = np.random.default_rng(1), rm.LifeTable(range(120), [0.01] * 120)
    for size in (100_000, 1_000_000):
        rows = (
            f"P{n},{amount:.2f},{1 + n % 30},{20 + n % 50},{0.9 * amount:.2f},0.015\n"
            for n, amount in enumerate(rng.lognormal(10, 1, size))
        )
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "policies.csv"
            path.write_text("id,account_value,term,age,maturity_guarantee,fee\n" + "".join(rows))
            start = time.perf_counter()
            count = len(rm.read_policies(path, "UnitLinked", life_table=table))
            seconds = time.perf_counter() - start
        print(f"{count:>9,} rows: {seconds:.1f} s, {1e6 * seconds / size:.0f} microseconds a row")


if __name__ == "__main__":
    main()
