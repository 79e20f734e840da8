"""Judge the planner on seeded tiny cases, and fail if it is wrong on any."""

import argparse
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.judge.ruling import SEEDS, Ruling, judge


def _cases(text: str) -> range:
    first, _, last = text.partition("-")
    if not (found := range(int(first), int(last or first) + 1)):
        raise ValueError(text)
    return found


def _lines(ruling: Ruling, every_plan: bool) -> Iterator[str]:
    case, claim = ruling.case, ruling.claim
    means = {plan: each.total_eur.mean() for plan, each in ruling.prices.items() if each}
    yield f"{', '.join(case.features)}; {len(means)} of {len(ruling.prices)} plans hold"
    if ruling.repriced:
        yield "The replay has changed, so the cached prices were made anew."
    judged = f"{means[claim.plan]:,.0f}" if claim.plan in means else "no price"
    yield f"Chosen: {case.describe(claim.plan)}; {claim.cost_eur:,.0f} EUR, judged at {judged}"
    yield from ruling.objections
    for plan in sorted(means, key=means.__getitem__) if every_plan else ():
        yield f"{means[plan]:>12,.0f} EUR  {case.describe(plan)}"


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks.judge", description=__doc__)
    add = parser.add_argument
    add("cases", nargs="*", type=_cases, default=[range(52)], help="such as 3 or 0-51, the default")
    add("--seeds", type=int, default=SEEDS, help="of faults, common to all plans of a case")
    add("--cache", type=Path, help="a folder in which prices are kept for the next time")
    add("--plans", action="store_true", help="list the price of every plan that holds")
    given = parser.parse_args()
    if given.seeds < 2:
        parser.error("A standard error needs --seeds of 2 or more.")
    cases, failed = [seed for span in given.cases for seed in span], []
    for seed in cases:
        started, ruling = time.monotonic(), judge(seed, given.seeds, given.cache)
        failed += [seed] if ruling.objections else []
        verdict = "FAILS" if ruling.objections else "agrees"
        head = f"Case {seed} {verdict} ({time.monotonic() - started:.0f} s): "
        print(head + "\n  ".join(_lines(ruling, given.plans)), flush=True)
    print(
        f"{len(cases) - len(failed)} of {len(cases)} agree.",
        f"These fail: {failed}" if failed else "",
    )
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
