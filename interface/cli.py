"""The command line. Each command calls the public function of its name and prints the result."""

import json
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

import dcnep
from dcnep.model.errors import DcnepError, InputError, NoPlanError
from dcnep.model.grid.lean_imports import keep_imports_lean, spare_imports_from_collection
from dcnep.terminal import printable, replace_what_cannot_be_shown

app = typer.Typer(
    help="Plan a local power and heat system, then prove the plan hour by hour.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
_BAD_INPUT, _NO_PLAN, _INTERRUPTED = 2, 3, 130


def _option(text: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, show_default=False)


CaseArgument = Annotated[
    str,
    typer.Argument(metavar="CASE", help="A case folder, or bus9, bus33, bus123 or bus9-small."),
]
RunArgument = Annotated[Path, typer.Argument(metavar="RUN", help="A run folder.")]
Set = Annotated[
    list[str] | None, _option("Change a key of the case.", "--set", metavar="KEY=VALUE")
]
Variant = Annotated[str | None, _option("Apply [variants.NAME] of the case.", metavar="NAME")]
Seed = Annotated[int | None, _option("Seed of faults and other random draws.")]
Out = Annotated[
    Path | None, _option("The run folder; by default a new one under runs/.", metavar="DIR")
]
Overwrite = Annotated[bool, _option("Replace the run in --out.", "--overwrite")]
ReplaceFile = Annotated[bool, _option("Replace the file.", "--overwrite")]
WorkerCount = Annotated[int | None, _option("Local cores to use; by default all.")]
Scheduler = Annotated[str | None, _option("Run on this Dask scheduler.", metavar="ADDRESS")]
PlanFile = Annotated[
    Path | None, _option("A plan file or run folder; by default nothing is built.")
]
Year = Annotated[int, _option("The year, counted from 1; by default 1.")]
Method = Annotated[str | None, _option("decomposition (the default), iaga or exhaustive.")]
Gap = Annotated[float | None, _option("Stop within this fraction of the lower bound.")]
TimeLimit = Annotated[float | None, _option("Stop the search after this many seconds.")]
Start = Annotated[int, _option("The first hour, counted from 0.")]
Hours = Annotated[int | None, _option("How many hours; by default to the end of the year.")]
NoFaults = Annotated[bool, _option("Draw no random faults.", "--no-faults")]
Outages = Annotated[
    list[str] | None, _option("A scripted fault.", "--outage", metavar="ELEMENT,HOUR,DURATION")
]


def _changes(texts: list[str] | None) -> dict[str, Any]:
    from dcnep.model.io.case.overrides import parse_assignments, parse_value

    return {key: parse_value(text) for key, text in parse_assignments(texts or ()).items()}


def _show(result: Any) -> None:
    from dcnep.printing import show

    show(result)


def _version(asked: bool) -> None:
    if asked:
        print(f"dcnep {dcnep.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_version, is_eager=True)
    ] = False,
) -> None:
    pass


@app.command()
def study(
    case: CaseArgument,
    plan: Annotated[
        Path | None, _option("A plan file or run folder to prove, in place of a search.")
    ] = None,
    method: Method = None,
    gap: Gap = None,
    time_limit: TimeLimit = None,
    changes: Set = None,
    variant: Variant = None,
    seed: Seed = None,
    out: Out = None,
    overwrite: Overwrite = False,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
) -> None:
    """Plan, replay plan and baseline, replan until it holds, and report."""
    run = dcnep.study(
        case, plan=plan, method=method, gap=gap, time_limit=time_limit,
        set=_changes(changes), variant=variant, seed=seed,
        out=out, overwrite=overwrite, workers=workers, scheduler=scheduler,
    )  # fmt: skip
    _show(run)
    raise typer.Exit(0 if run.summary["study"]["holds"] else _NO_PLAN)


@app.command()
def plan(
    case: CaseArgument,
    method: Method = None,
    gap: Gap = None,
    time_limit: TimeLimit = None,
    changes: Set = None,
    variant: Variant = None,
    seed: Seed = None,
    out: Out = None,
    overwrite: Overwrite = False,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
) -> None:
    """Choose what to build, where and when."""
    run = dcnep.plan(
        case, method=method, gap=gap, time_limit=time_limit,
        set=_changes(changes), variant=variant, seed=seed,
        out=out, overwrite=overwrite, workers=workers, scheduler=scheduler,
    )  # fmt: skip
    _show(run)
    if not run.finished:
        raise typer.Exit(_INTERRUPTED)
    raise typer.Exit(0 if run.summary["plan"]["keeps_limits"] else _NO_PLAN)


@app.command()
def simulate(
    case: CaseArgument,
    plan: PlanFile = None,
    year: Year = 1,
    start: Start = 0,
    hours: Hours = None,
    no_faults: NoFaults = False,
    outages: Outages = None,
    no_report: Annotated[bool, _option("Write no report.", "--no-report")] = False,
    no_enumeration: Annotated[
        bool, _option("Do not enumerate the year's faults.", "--no-enumeration")
    ] = False,
    no_pricing: Annotated[
        bool, _option("Leave out the planner's price of the same hours.", "--no-pricing")
    ] = False,
    tables: Annotated[
        str | None,
        _option("Hourly tables to record beside the verdict's; by default all.", metavar="A,B"),
    ] = None,
    extremes: Annotated[
        bool, _option("Of those, keep only each element's extremes.", "--extremes")
    ] = False,
    changes: Set = None,
    variant: Variant = None,
    seed: Seed = None,
    out: Out = None,
    overwrite: Overwrite = False,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
) -> None:
    """Replay one year of a plan, hour by hour."""
    run = dcnep.simulate(
        case, plan=plan, year=year, start=start, hours=hours, faults=not no_faults,
        outages=outages or (), report=not no_report, enumeration=not no_enumeration,
        pricing=not no_pricing, extremes=extremes,
        tables=None if tables is None else tables.replace(",", " ").split(),
        set=_changes(changes), variant=variant, seed=seed,
        out=out, overwrite=overwrite, workers=workers, scheduler=scheduler,
    )  # fmt: skip
    _show(run)


@app.command()
def reliability(
    case: CaseArgument,
    plan: PlanFile = None,
    year: Year = 1,
    changes: Set = None,
    variant: Variant = None,
    seed: Seed = None,
    out: Out = None,
    overwrite: Overwrite = False,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
) -> None:
    """Enumerate every single fault, and rank the components by cost."""
    run = dcnep.reliability(
        case, plan=plan, year=year,
        set=_changes(changes), variant=variant, seed=seed,
        out=out, overwrite=overwrite, workers=workers, scheduler=scheduler,
    )  # fmt: skip
    _show(run)


@app.command()
def trades(
    case: CaseArgument,
    plan: PlanFile = None,
    year: Year = 1,
    start: Start = 0,
    hours: Hours = None,
    changes: Set = None,
    variant: Variant = None,
    seed: Seed = None,
    out: Out = None,
    overwrite: Overwrite = False,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
) -> None:
    """Find how much each microgrid can sell to each bus."""
    run = dcnep.trades(
        case, plan=plan, year=year, start=start, hours=hours,
        set=_changes(changes), variant=variant, seed=seed,
        out=out, overwrite=overwrite, workers=workers, scheduler=scheduler,
    )  # fmt: skip
    _show(run)


@app.command()
def sweep(
    case: CaseArgument,
    vary: Annotated[
        list[str] | None,
        _option("Values of a key of the case, of `variant` or of `plan`.", metavar="KEY=A,B,C"),
    ] = None,
    seeds: Annotated[int, _option("Seeds for each point, counted up from --seed.")] = 1,
    command: Annotated[str, _option("simulate (the default), plan or study.")] = "simulate",
    plan: PlanFile = None,
    year: Year = 1,
    start: Start = 0,
    hours: Hours = None,
    no_faults: NoFaults = False,
    outages: Outages = None,
    changes: Set = None,
    variant: Variant = None,
    seed: Seed = None,
    out: Out = None,
    overwrite: Overwrite = False,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
) -> None:
    """Run every combination of values under the same seeds."""
    from dcnep.model.io.case.overrides import parse_assignments, parse_values

    lists = parse_assignments(vary or (), "--vary")
    done = dcnep.sweep(
        case, vary={key: parse_values(text) for key, text in lists.items()}, seeds=seeds,
        command=command, plan=plan, year=year, start=start, hours=hours, faults=not no_faults,
        outages=outages or (),
        set=_changes(changes), variant=variant, seed=seed,
        out=out, overwrite=overwrite, workers=workers, scheduler=scheduler,
    )  # fmt: skip
    _show(done)


@app.command()
def compare(
    runs: Annotated[list[Path], typer.Argument(metavar="RUN RUN...", help="Run folders.")],
    out: Annotated[
        Path | None, _option("An HTML file, or a folder for it; by default under runs/.")
    ] = None,
    overwrite: ReplaceFile = False,
) -> None:
    """Put runs side by side."""
    _show(dcnep.compare(*runs, out=out, overwrite=overwrite))


@app.command()
def report(
    run: RunArgument,
    out: Annotated[
        Path | None, _option("By default the run's own report.html.", metavar="FILE")
    ] = None,
    overwrite: ReplaceFile = False,
) -> None:
    """Write a run's report anew."""
    _show(f"Report: {dcnep.report(run, out=out, overwrite=overwrite)}")


@app.command()
def snapshot(
    run: RunArgument,
    hour: Annotated[int, _option("The hour, counted from 0.")],
    out: Annotated[Path, _option("The pandapower JSON file to write.", metavar="FILE")],
    year: Annotated[int | None, _option("The year; by default the run's first.")] = None,
    overwrite: ReplaceFile = False,
) -> None:
    """Save a recorded hour's grid, ready for runpp."""
    dcnep.snapshot(run, hour=hour, year=year, out=out, overwrite=overwrite)
    _show(f"Wrote {out}")


@app.command()
def new(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new or empty folder.")],
    source: Annotated[
        str, _option("A bundled case (by default bus33), or a pandapower grid file.", "--from")
    ] = "bus33",
    heat: Annotated[
        Path | None, _option("A pandapipes net, as JSON, to go with a grid.", metavar="FILE")
    ] = None,
) -> None:
    """Write a commented case to start from."""
    from dcnep.showing import show

    show(dcnep.new(folder, source, heat=heat))
    show(f"Wrote {folder / 'case.toml'}. Edit it, then run: dcnep study {folder}")


@app.command()
def check(
    case: CaseArgument,
    plan: PlanFile = None,
    changes: Set = None,
    variant: Variant = None,
    seed: Seed = None,
) -> None:
    """Report every problem in a case."""
    from dcnep.showing import show

    show(dcnep.check(case, plan=plan, set=_changes(changes), variant=variant, seed=seed))


@app.command()
def series(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A time series file.")],
    column: Annotated[str | None, _option("The column with the values.")] = None,
    time_zone: Annotated[str | None, _option("Of the stamps, such as Europe/Berlin.")] = None,
    time_column: Annotated[str | None, _option("The column with the stamps.")] = None,
    changes: Annotated[
        list[str] | None, _option("Another option of the reader.", "--set", metavar="KEY=VALUE")
    ] = None,
    as_json: Annotated[bool, _option("Print JSON.", "--json")] = False,
) -> None:
    """Show how a time series file is read."""
    options = {"column": column, "time_zone": time_zone, "time_column": time_column}
    read = dcnep.series(file, **{**options, **_changes(changes)})
    figures = {"column": read.column, "unit": read.unit, **read.summary()}
    lines = "\n".join(f"{name}: {value}" for name, value in figures.items())
    print(json.dumps(figures) if as_json else printable(lines))
    for note in read.notes:
        print(printable(f"Note: {note}"), file=sys.stderr)


def main() -> None:
    """Exit with 2 for bad input, 3 for no plan that holds, and 1 for any other known failure."""
    replace_what_cannot_be_shown()
    keep_imports_lean()
    spare_imports_from_collection()
    try:
        app(prog_name="dcnep")
    except OSError as error:  # such as a name that is too long, or a folder that may not be read
        print(printable(f"{error}. Check the path and its permissions."), file=sys.stderr)
        sys.exit(_BAD_INPUT)
    except DcnepError as error:
        print(printable(str(error)), file=sys.stderr)
        statuses = ((InputError, _BAD_INPUT), (NoPlanError, _NO_PLAN), (DcnepError, 1))
        sys.exit(next(status for kind, status in statuses if isinstance(error, kind)))
