# %% [markdown]
# # One run to a folder
#
# `analyze`, `forecast` and `paper` each write a set of files. Maps of last week's analysis beside today's spectra would
# pass for today's, so an analysis or a forecast replaces the whole of an earlier one of either kind. The paper's
# figures cannot be taken for a survey's, and may lie beside them.

# %%
#| default_exp report._folder

# %%
#| export
import mmap
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from radiolens.base._errors import InputError
from radiolens.base._files import PathLike, check_destination, real_path, staged

# %%
from tempfile import TemporaryDirectory

from fastcore.test import test_fail

from radiolens.report._tables import as_summary, write_summary

temporary = TemporaryDirectory()
folder = Path(temporary.name)

# %% [markdown]
# A name alone does not make a file ours: a user may keep a `fig1.png` of their own beside an analysis. So each name
# comes with a mark, which every release has left in that file. A picture has none, and goes with its table of numbers.
# A new output is one more entry here.

# %%
#| export
_JSON = rb'\{\s*"format": \d+,\s*"version": "[^"]*",\s*"convention": "radec"'
_ECSV = rb"# %ECSV.{0,4000}\{format: \d+\}\s+# - \{version: [^}]*\}\s+# - \{convention: radec\}"
_FITS = rb"SIMPLE.{0,2880}RLVERS"
_SACC = rb"SIMPLE.*radiolens_format"
_HTML = rb'.{0,1000}<meta name="radiolens-format"'

_MARKS = {
    "summary.json": _JSON,
    "spectra.ecsv": _ECSV,
    "maps.fits": _FITS,
    "mass.fits": _FITS,
    "covariance.fits": _FITS,
    "spectra.sacc": _SACC,
    "shear.sacc": _SACC,
    "report.html": _HTML,
    "optical.ecsv": _ECSV,
    **{f"fig{number}.ecsv": _ECSV for number in range(1, 5)},
}
_PICTURES = {"optical.ecsv": "forecast", **{f"fig{number}.ecsv": f"fig{number}" for number in range(1, 5)}}


def _has_mark(path: Path, mark: bytes) -> bool:
    if not path.is_file():
        return False
    try:
        with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
            return bool(re.match(mark, content, re.DOTALL))
    except (OSError, ValueError):  # unreadable, or empty
        return False


def earlier_files(folder: PathLike) -> list[str]:
    """The names of the files in `folder` that radiolens wrote."""
    real = real_path(folder)
    marked = [name for name, mark in _MARKS.items() if _has_mark(real / name, mark)]
    pictures = [
        f"{_PICTURES[name]}.{kind}" for name in marked if name in _PICTURES for kind in ("png", "pdf")
    ]
    return marked + [name for name in pictures if (real / name).is_file()]


# %%
write_summary(as_summary(), folder / "summary.json")
(folder / "maps.fits").write_text("the user's own")
assert earlier_files(folder) == ["summary.json"]


# %% [markdown]
# Without `--overwrite` an earlier set is a reason to stop, even where it shares no name with the new one.

# %%
#| export
def _is_papers(*names: str) -> bool:
    return any(name.startswith("fig") for name in names)


def check_folder(
    folder: PathLike, names: Sequence[str], overwrite: bool, *, inputs: Iterable[PathLike] = ()
) -> list[str]:
    """Refuse a folder that cannot take the set `names`. Returns those, and the earlier files that they outdate."""
    stale = [name for name in earlier_files(folder) if name not in names and not _is_papers(name, *names)]
    inputs = list(inputs)
    check_destination(folder, stale, overwrite=True, inputs=inputs)
    check_destination(folder, names, overwrite, inputs=inputs)
    if stale and not overwrite:
        raise InputError(
            f"{folder} holds {', '.join(stale)} of an earlier run. "
            "Choose another place, or remove them with --overwrite."
        )
    return [*names, *stale]


@contextmanager
def replacing(
    folder: PathLike, names: Sequence[str], overwrite: bool, *, inputs: Iterable[PathLike] = ()
) -> Iterator[Path]:
    """Give a scratch folder to write `names` in. On success no file that they outdate is left in `folder`."""
    with staged(folder, check_folder(folder, names, overwrite, inputs=inputs), overwrite) as draft:
        yield draft


# %%
assert check_folder(folder, ["fig1.png"], overwrite=False) == ["fig1.png"]
test_fail(
    lambda: check_folder(folder, ["optical.ecsv"], overwrite=False), contains="summary.json of an earlier run"
)
with replacing(folder, ["optical.ecsv"], overwrite=True) as draft:
    (draft / "optical.ecsv").touch()
assert sorted(path.name for path in folder.iterdir()) == ["maps.fits", "optical.ecsv"]
temporary.cleanup()
