"""``pvrf-sim analyze``: the paper's application, on a user's own table."""

import atexit
import gc
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from pvrf_sim.cli.shared.terminal import FAILED_FITS, comma_list, notify


def _option(metavar: str, text: str, panel: str | None = None) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False, rich_help_panel=panel)


def _file_option(metavar: str, text: str) -> Any:
    return _option(metavar, text, "Reading the file")


def _sample_option(text: str) -> Any:
    return _option("COL", text, "How the patients were sampled")


@contextmanager
def _rare_garbage_collection() -> Iterator[None]:
    """Collects garbage less often, since each pass visits the libraries' millions of objects."""
    usual = gc.get_threshold()
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    try:
        yield
    finally:
        gc.set_threshold(*usual)


def analyze(
    source: Annotated[
        Path,
        typer.Argument(
            metavar="DATA_OR_CONFIG", help="A table with a row a patient, or an analysis config."
        ),
    ],
    time: Annotated[str | None, _option("COL", "The column of follow-up times.")] = None,
    event: Annotated[str | None, _option("COL", "The column that marks events.")] = None,
    tau: Annotated[float | None, _option("T", "The horizon, in the unit of --time.")] = None,
    milestones: Annotated[
        str | None, _option("A,B", "Report survival at these times. Default: at tau.")
    ] = None,
    treatment: Annotated[str | None, _option("COL", "The column of treatment arms.")] = None,
    landmark: Annotated[
        float | None,
        _option("T", "Keep those followed beyond T; give the time lived from T to tau."),
    ] = None,
    treatment_time: Annotated[
        str | None, _option("COL", "When the treatment began. After --landmark, it does not count.")
    ] = None,
    contrast: Annotated[
        str | None, _option("LEVEL,LEVEL", "Report the first arm minus the second.")
    ] = None,
    randomised: Annotated[
        bool, typer.Option("--randomised", help="Do not estimate the chance of each arm.")
    ] = False,
    strata: Annotated[
        str | None, _option("A,B", "Also compare the arms within these columns' levels.")
    ] = None,
    covariates: Annotated[
        str | None,
        _option("A,B", "Default: all but identifiers, dates and copies of arm or outcome."),
    ] = None,
    event_value: Annotated[
        str | None, _option("V", "The value that marks an event; all others are censored.")
    ] = None,
    censored_value: Annotated[
        str | None, _option("V", "The value that marks censoring; all others are events.")
    ] = None,
    competing_value: Annotated[
        list[str] | None,
        _option(
            "V",
            "A value that marks a competing event, or COL=V in another column; may be repeated.",
        ),
    ] = None,
    incomplete: Annotated[
        str | None,
        _option(
            "drop|keep",
            "Patients with a missing covariate. Default: keep if --randomised, else drop.",
        ),
    ] = None,
    subgroups: Annotated[str | None, _option("A,B", "Columns whose levels are subgroups.")] = None,
    methods: Annotated[
        str | None, _option("A,B", "Default: conditional_forest,cart_forest,cox,gee.")
    ] = None,
    censoring_model: Annotated[
        str | None, _option("cox", "Let censoring depend on the covariates.")
    ] = None,
    seed: Annotated[int | None, _option("N", "Fixes folds and forests. Default: 0.")] = None,
    entry: Annotated[
        str | None, _sample_option("When observation began, on the clock of --time.")
    ] = None,
    weights: Annotated[
        str | None, _sample_option("Sampling weights: how many people each row stands for.")
    ] = None,
    cluster: Annotated[
        str | None, _sample_option("Groups of rows that are not independent, such as clinics.")
    ] = None,
    where: Annotated[
        list[str] | None,
        _file_option(
            "COL=VALUE", "Analyse only these rows; also !=, <, <=, > and >=. May be repeated."
        ),
    ] = None,
    id: Annotated[
        str | None, _file_option("COL", "The patients' identifier, for predictions.csv.")
    ] = None,
    start: Annotated[
        str | None,
        _file_option("COL", "The date of time 0. --time is then a date; tau is in days."),
    ] = None,
    missing: Annotated[
        list[str] | None, _file_option("VALUE", "A value that means missing; may be repeated.")
    ] = None,
    categorical: Annotated[
        str | None, _file_option("A,B", "Columns whose numbers are codes of a category.")
    ] = None,
    sheet: Annotated[
        str | None, _file_option("NAME", "The worksheet, R data frame or SAS data set.")
    ] = None,
    encoding: Annotated[str | None, _file_option("NAME", "Such as cp1250 or shift_jis.")] = None,
    decimal: Annotated[str | None, _file_option("MARK", "The decimal mark: . or ,")] = None,
    data: Annotated[Path | None, _option("FILE", "Replaces the data of a config.")] = None,
    jobs: Annotated[int | None, _option("N", "Threads. Default: one a core.")] = None,
    out: Annotated[
        Path | None, _option("DIR", "Default: results/NAME, after the data or config file.")
    ] = None,
) -> None:
    """Analyse a trial's RMST, and write a report, figures and predictions."""
    given = {
        "time": time,
        "event": event,
        "tau": tau,
        "milestones": None if milestones is None else comma_list(milestones),
        "treatment": treatment,
        "landmark": landmark,
        "treatment_time": treatment_time,
        "contrast": None if contrast is None else comma_list(contrast),
        "randomised": randomised or None,
        "strata": None if strata is None else comma_list(strata),
        "covariates": None if covariates is None else comma_list(covariates),
        "event_value": event_value,
        "censored_value": censored_value,
        "competing_value": competing_value or None,
        "incomplete": incomplete,
        "subgroups": None if subgroups is None else comma_list(subgroups),
        "methods": None if methods is None else comma_list(methods),
        "censoring_model": censoring_model,
        "seed": seed,
        "entry": entry,
        "weights": weights,
        "cluster": cluster,
        "where": where or None,
        "id": id,
        "start": start,
        "missing": missing or None,
        "categorical": None if categorical is None else comma_list(categorical),
        "sheet": sheet,
        "encoding": encoding,
        "decimal": decimal,
        "data": data,
    }
    settings = {key: value for key, value in given.items() if value is not None}
    folder = out or Path("results") / source.stem
    with _rare_garbage_collection():
        from pvrf_sim.report.trial_analysis import analyze_trial

        analysis = analyze_trial(source, out=folder, n_jobs=jobs, progress=notify, **settings)
    typer.echo(str(analysis))
    notify(f"Wrote {folder / 'report.html'}, with its tables and figures/.")
    if analysis.failures:
        raise typer.Exit(FAILED_FITS)
