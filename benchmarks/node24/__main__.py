"""Plan the 24-node system. Fail unless the plan is within 0.3 % of the best known one, both
priced by the benchmark's own equations."""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import dcnep
from benchmarks.node24.case import CaseWriter
from benchmarks.node24.pricing import Benchmark, Infeasible

_BEST_USD, _TOLERANCE = 264.64e6, 0.003


def _pricing_agrees(data: Benchmark) -> bool:
    errors_usd = [
        np.abs(
            np.array(data.price(data.published(name))) - data.computed.loc[name].to_numpy()
        ).max()
        for name in data.computed.index.unique("plan")
    ]
    print(f"The published plans are priced to within {max(errors_usd):,.0f} USD in every item.")
    return bool(max(errors_usd) < 10)


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks.node24", description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of the benchmark's tables")
    data = Benchmark(parser.parse_args().data)
    if not _pricing_agrees(data):
        return 1
    writer, started = CaseWriter(data), time.process_time()
    with tempfile.TemporaryDirectory() as folder:
        run = dcnep.plan(writer.write(Path(folder) / "case"), out=Path(folder) / "run", workers=1)
        print(
            run.plan.drop(columns="cost").to_string(index=False), *run.summary["warnings"], sep="\n"
        )
        steps = writer.steps(run.plan)
    print(f"Planned in {time.process_time() - started:.0f} s of processor time.")
    try:
        cost_usd = sum(stage.present_value_usd for stage in data.price(steps))
    except Infeasible as error:
        print(f"It is not feasible. {error}")
        return 1
    print(f"It is feasible, and costs {cost_usd:,.0f} USD: {cost_usd / _BEST_USD - 1:+.3%}.")
    return 0 if cost_usd <= (1 + _TOLERANCE) * _BEST_USD else 1


if __name__ == "__main__":
    sys.exit(main())
