# %% [markdown]
# # Writing whole or not at all
#
# Results are written in a hidden folder and renamed into place at the end. A full disk or Ctrl-C therefore
# leaves no partial result and harms no earlier one.

# %%
#| default_exp base._files

# %%
#| export
import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from uuid import uuid4

from radiolens.base._errors import InputError

PathLike = str | os.PathLike[str]
FORMAT = 1  # the version of every file that radiolens writes


def check_format(path: PathLike, version: object) -> None:
    """Refuse a file that a later release wrote."""
    if str(version) != str(FORMAT):
        raise InputError(
            f"{path} has format {version}; this release reads format {FORMAT}. Upgrade radiolens."
        )


def _nearest_existing(folder: Path) -> Path:
    return next(path for path in (folder, *folder.absolute().parents) if path.exists())


def check_destination(folder: PathLike, names: Sequence[str], overwrite: bool) -> None:
    """Refuse a destination that cannot take the files, before any work is done for them."""
    folder = Path(folder)
    anchor = _nearest_existing(folder)
    if not anchor.is_dir() or not os.access(anchor, os.W_OK):
        raise InputError(
            f"Cannot write to {folder}: {anchor} is not a writable folder. Choose another place."
        )
    for path in (folder / name for name in names):
        if path.is_dir():
            raise InputError(f"{path} is a folder, where a file is to be written. Choose another place.")
        if path.exists() and not overwrite:
            raise InputError(f"{path} exists. Choose another place, or replace it with --overwrite.")


def _swap_in(new: Path, old: Path, folder: Path, names: Sequence[str]) -> None:
    moves = [(folder / name, old / name) for name in names if (folder / name).exists()]
    moves += [(new / name, folder / name) for name in names if (new / name).exists()]
    started = []
    try:
        for source, target in moves:
            started.append((source, target))
            source.replace(target)
    except BaseException:
        for source, target in reversed(started):
            if not source.exists():
                target.replace(source)
        raise


@contextmanager
def staged(folder: PathLike, names: Sequence[str], overwrite: bool) -> Iterator[Path]:
    """Give a scratch folder to write in. On success its files replace all of `names` in `folder`."""
    folder = Path(folder)
    check_destination(folder, names, overwrite)
    scratch = _nearest_existing(folder) / f".radiolens-{uuid4().hex}"
    try:
        for part in ("new", "old"):
            (scratch / part).mkdir(parents=True)
        yield scratch / "new"
        if folder.exists():
            _swap_in(scratch / "new", scratch / "old", folder, names)
        else:
            folder.parent.mkdir(parents=True, exist_ok=True)
            (scratch / "new").replace(folder)
    except OSError as error:
        cause = error.strerror or error
        raise InputError(
            f"Cannot write to {folder}: {cause}. Nothing was changed; free some space or choose another place."
        ) from error
    finally:
        try:
            shutil.rmtree(scratch, ignore_errors=True)
        except KeyboardInterrupt:
            shutil.rmtree(scratch, ignore_errors=True)
            raise


@contextmanager
def staged_file(path: PathLike, overwrite: bool) -> Iterator[Path]:
    """`staged`, for a single file."""
    path = Path(path)
    with staged(path.parent, [path.name], overwrite) as scratch:
        yield scratch / path.name


# %%
import tempfile
from contextlib import suppress

with tempfile.TemporaryDirectory() as home:
    note = Path(home, "note.txt")
    note.write_text("earlier")
    with suppress(KeyboardInterrupt), staged_file(note, overwrite=True) as draft:
        draft.write_text("half of a later")
        raise KeyboardInterrupt
    assert note.read_text() == "earlier" and os.listdir(home) == ["note.txt"]
