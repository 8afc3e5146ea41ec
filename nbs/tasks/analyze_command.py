# %% [markdown]
# # `radiolens analyze`
#
# The options of the main command, by task. Each passes to the keyword of the same name.

# %%
#| default_exp _analyze_command

# %%
#| export
import os
from collections.abc import Sequence
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import click

import radiolens
from radiolens import _options as opt
from radiolens._config import CONFIG, given, named_inputs
from radiolens._flags import Sectioned, number, options, section, switch, text, whole

_READING = (*opt.READING_KEYS, *opt.CONVENTION_KEYS, *opt.FARADAY_KEYS, "keep_unpolarized")

# %% [markdown]
# The options are grouped by task. The first groups say where the results go, and what the galaxies are.

# %%
#| export
_OF_GALAXIES = options(
    section(
        "Results",
        opt.OUT,
        number("smoothing", "Full width of the mass map's Gaussian. Default: from the density.", "ARCMIN"),
        text("galaxies", "Also write each galaxy's estimates here, as TreeCorr reads them."),
    ),
    section(
        "Reading the catalogue",
        opt.reading(),
        opt.CONVENTIONS,
        switch("keep-unpolarized", "Let galaxies without polarization count in the shapes."),
    ),
    section(
        "Correcting it",
        click.option(
            "--convention-check/--no-convention-check",
            default=True,
            help="Stop if the data contradict the conventions. Default: on.",
        ),
        opt.FARADAY,
        switch("remove-rotation", "Measure the uniform rotation, and undo it first."),
        number(
            "derotate",
            "Measure the rotation from neighbours in a Gaussian of this FWHM, and undo it.",
            "ARCMIN",
        ),
        switch("remove-offsets", "Fit and remove a constant in each of Q, U, e1 and e2."),
        number("deduplicate", "Keep one row of each group this close together.", "ARCSEC"),
    ),
    section("The galaxy model, fitted unless given", opt.MODEL),
)

# %% [markdown]
# The others say what is made of them.

# %%
#| export
_OPTIONS = options(
    _OF_GALAXIES,
    section(
        "The estimator",
        text(
            "estimator",
            "paper: Eq. 5.3, the default. adaptive: fitted to the population, with less noise on discs. "
            "three: Eq. 5.1, which takes alignment to be absent.",
            "NAME",
        ),
    ),
    section(
        "Bins, maps and bands",
        opt.Z_EDGES,
        text("nz", "A calibrated n(z) for each bin. Default: the histogram of z."),
        text("mask", "A HEALPix map, MOC or HealSparse file that multiplies the weights."),
        number("pixel", "Use a flat map with these pixels.", "ARCMIN"),
        whole("nside", "Use a HEALPix map."),
        opt.ELL_EDGES,
    ),
    section(
        "Errors",
        whole("mocks", "Take the covariance from this many mocks."),
        switch("lognormal", "Make those mocks lognormal, as a small, deep field needs."),
        whole("jackknife", "Take the covariance from this many patches of the survey."),
        opt.SEED,
        text("checkpoint", "Keep finished mocks here. Default: beside --out, until the run ends.", "DIR"),
    ),
    section(
        "Amplitudes",
        switch("fit", "Fit the amplitudes of shear, alignment and rotation against a cosmology."),
        number(
            "z-source",
            "For --fit and --lognormal, one redshift for all sources, in place of their n(z).",
            "Z",
        ),
        opt.COSMOLOGY,
    ),
    section(
        "Running on a cluster",
        text("scheduler", "Run on this Dask cluster.", "ADDRESS"),
        whole("workers", "Run on a local Dask cluster of this many processes."),
    ),
    CONFIG,
)


# %% [markdown]
# Finished mocks wait beside the output folder, so that an interrupted run leaves no result. On a cluster that folder is
# often the only writable place, and they then wait inside it.

# %%
#| export
def _waiting_place(out: str) -> Path:
    beside = Path(f"{Path(out).resolve()}.mocks")
    with suppress(OSError):
        beside.mkdir(parents=True, exist_ok=True)
        if os.access(beside, os.W_OK):
            return beside
    return Path(out, ".mocks")


# %%
from tempfile import TemporaryDirectory

with TemporaryDirectory() as folder:
    Path(folder, "out.mocks").touch()
    assert _waiting_place(f"{folder}/out") == Path(folder, "out", ".mocks")


# %% [markdown]
# The destination is checked before any work is done, and the columns are printed before the long passes.

# %%
#| export
@click.command(cls=Sectioned)
@click.argument("catalog", nargs=-1, required=True)
@_OPTIONS
def analyze(
    catalog: Sequence[str],
    out: str,
    overwrite: bool,
    scheduler: str | None,
    workers: int | None,
    **keywords: Any,
) -> None:
    """Measure means, maps and spectra from a catalogue.

    Several files are read as one catalogue. A plain run needs no option but --out.
    """
    from radiolens._settings import settings_of

    settings_of(given(keywords))  # which refuses a wrong value before the large libraries load

    from radiolens.base._cluster import connect
    from radiolens.mock._ensemble import remove_checkpoint
    from radiolens.report._folder import check_folder
    from radiolens.report._galaxy_file import check_beside_result
    from radiolens.report._result import FILES

    check_folder(out, FILES, overwrite, inputs=named_inputs())
    if galaxies := keywords["galaxies"]:
        check_beside_result(galaxies, out, FILES, overwrite, named_inputs())
    keywords["overwrite"] = overwrite
    opened = radiolens.read_catalog(catalog, **given({key: keywords.pop(key) for key in _READING}))
    click.echo(opened.describe())
    temporary = _waiting_place(out) if keywords["mocks"] and not keywords["checkpoint"] else None
    try:
        with connect(scheduler, workers) as client:
            result = radiolens.analyze(opened, **{"checkpoint": temporary, **given(keywords)}, client=client)
        result.write(out, overwrite=overwrite)
    except BaseException:
        if temporary:
            with suppress(OSError):
                temporary.rmdir()  # unless it holds finished mocks
        raise
    if temporary:
        remove_checkpoint(temporary)
    click.echo(f"{result}\nWrote {', '.join(name for name in FILES if Path(out, name).exists())} in {out}.")
    if galaxies:
        click.echo(f"Wrote the galaxies to {galaxies}.")
    if result.spectra is not None and not find_spec("sacc"):
        click.echo("For SACC files as well: pip install 'radiolens[formats]'")


# %%
assert "Correcting it:" in analyze.get_help(click.Context(analyze))
