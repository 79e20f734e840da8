"""Planning tiny cases without a run folder."""

from concurrent.futures import ThreadPoolExecutor

from dcnep.planner.planning import plan_case

NO_FAULTS = {"line_failure_rate_per_km_yr": 0, "trafo_failure_rate_per_yr": 0}
NO_RESERVE = {"reserve": 0}


def planned(case):
    with ThreadPoolExecutor(1) as executor:
        return plan_case(case, executor)


def builds(appraisal):
    """The plan as {(year, type, location): count}."""
    return {(b.year, b.type, b.location): b.count for b in appraisal.plan.builds}


def present(appraisal, rate, *items):
    """The present value of some ledger items, worked out here."""
    return sum(
        eur / (1 + rate) ** y for item in items for y, eur in enumerate(appraisal.ledger[item])
    )
