# %% [markdown]
# # FITS
#
# astropy parses the headers. The rows are then read straight from their bytes: astropy would map the whole file, and
# that counts against the process's memory as it is paged in. The rules are those of section 7 of the FITS standard,
# and the tests hold them against astropy.

# %%
#| default_exp tables._fits

# %%
#| export
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from radiolens.tables._cells import from_fixed_width, plain
from radiolens.tables._choice import Request, choose
from radiolens.tables._columns import Column, assemble, joined, padded
from radiolens.tables._described import first_of, with_astropy_header
from radiolens.tables._source import About, Chunk, Loader, Part, Source, numbered, row_ranges, single

if TYPE_CHECKING:
    from astropy.io.fits import HDUList, Header

_TYPES = {
    "L": "u1",
    "X": "u1",
    "A": "S1",
    "B": "u1",
    "I": ">i2",
    "J": ">i4",
    "K": ">i8",
    "E": ">f4",
    "D": ">f8",
}
_TYPES |= {"C": ">c8", "M": ">c16", "P": ">u4", "Q": ">u8"}
_IMAGE_CHUNK, _BUFFER = 2**22, 2**22


# %% [markdown]
# ## Headers
#
# Real headers break the rules. A card that cannot be parsed is passed over.

# %%
#| export
def _keywords(header: "Header") -> dict[str, object]:
    from astropy.io.fits import VerifyError

    found: dict[str, object] = {}
    for card in header.cards:
        with suppress(VerifyError, ValueError):
            if isinstance(card.value, str | int | float) and card.keyword not in ("COMMENT", "HISTORY", ""):
                found[card.keyword] = card.value
    return found


def _astropy_lines(header: "Header") -> list[str]:
    """astropy's YAML, which it keeps in comments. A backslash in column 71 continues a line."""
    text = "\n".join(str(card.value) for card in header.cards if card.keyword == "COMMENT")
    match = re.search(r"(?s)--BEGIN-ASTROPY-SERIALIZED-COLUMNS--\n(.*)\n--END-ASTROPY", text)
    return re.sub(r"(?m)(?<=^.{70})\\\n", "", match[1]).splitlines() if match else []


def _column(header: "Header", keys: Mapping[str, object], n: int, shape: tuple[int, ...]) -> Column:
    name = first_of({"name": keys.get(f"TTYPE{n}")}, "name")
    own = {
        key: keys.get(f"{key}{n}")
        for key in ("TUNIT", "TCUNI", "TCOMM", "TDOC", "TUCD", "TBUCD", "RADE", "EQUI")
    }
    comment = header.comments[f"TTYPE{n}"] if name else ""
    description = first_of(own, "tcomm", "tdoc") or re.sub(r"label for (field|column) +\d+", "", comment)
    about = About(description, first_of(own, "tucd", "tbucd"), first_of(own, "rade"), first_of(own, "equi"))
    return Column(name or f"col{n}", first_of(own, "tunit", "tcuni"), about, shape)


# %% [markdown]
# ## Where each column lies

# %%
#| export
class _Field(NamedTuple):
    start: int  # within the row, in bytes
    code: str  # the letter of its type. In an ASCII table, its whole format
    dtype: str
    repeat: int
    shape: tuple[int, ...]
    null: object
    scale: float
    zero: float
    heap_code: str = ""  # the type of a column of varying length

    @property
    def items(self) -> int:
        """How many of `dtype` it takes."""
        return {"X": -(-self.repeat // 8), "P": 2 * self.repeat, "Q": 2 * self.repeat}.get(
            self.code, self.repeat
        )


def _scaling(keys: Mapping[str, object], n: int) -> tuple[float, float]:
    scale, zero = keys.get(f"TSCAL{n}"), keys.get(f"TZERO{n}")
    return scale if isinstance(scale, int | float) else 1, zero if isinstance(zero, int | float) else 0


def _binary_fields(keys: Mapping[str, object], count: int) -> Iterator[_Field]:
    start = 0
    for n in range(1, count + 1):
        if not (
            form := re.match(r"\s*(\d*)([LXABIJKEDCMPQ])([A-Z]?)\(?(\d*)", str(keys.get(f"TFORM{n}")).upper())
        ):
            raise ValueError(f"TFORM{n} is not a format")
        repeat, code = int(form[1] or 1), form[2]
        heap_code = form[3] if code in "PQ" else ""
        shape = tuple(int(size) for size in reversed(re.findall(r"\d+", str(keys.get(f"TDIM{n}", "")))))
        if heap_code or not shape or math.prod(shape) > repeat:
            shape = (int(form[4] or 0) if heap_code else repeat,)
        null = keys.get(f"TNULL{n}")
        field = _Field(start, code, _TYPES[code], repeat, shape, null, *_scaling(keys, n), heap_code)
        start += field.items * np.dtype(field.dtype).itemsize
        yield field
    if start > int(str(keys["NAXIS1"])):
        raise ValueError("its columns do not add up to the length of a row")


def _ascii_fields(keys: Mapping[str, object], count: int) -> Iterator[_Field]:
    for n in range(1, count + 1):
        form, start = str(keys[f"TFORM{n}"]).strip().upper(), int(str(keys[f"TBCOL{n}"])) - 1
        width = re.findall(r"\d+", form)[0]
        yield _Field(start, form, f"S{width}", 1, (), keys.get(f"TNULL{n}"), *_scaling(keys, n))


# %%
bits, matrix = _binary_fields({"TFORM1": "11X", "TFORM2": "6E", "TDIM2": "(3,2)", "NAXIS1": 26}, 2)
assert (matrix.start, matrix.shape) == (2, (2, 3))


# %% [markdown]
# ## What the bytes mean
#
# FITS has no unsigned integers. It stores them shifted by `TZERO`, and we shift them back as integers, since a float
# would round a 64-bit label. `TNULL` is compared with the stored value, before any scaling. astropy,
# though, writes the null of an unsigned column unshifted, so there we accept both.

# %%
#| export
def _physical(values: np.ndarray, field: _Field) -> np.ndarray:
    if (field.scale, field.zero) == (1, 0) or values.dtype.kind not in "iuf":
        return values
    if values.dtype.kind != "f" and field.scale == 1:
        if field.zero == 2**63:
            return values.astype(np.int64).view(np.uint64) ^ np.uint64(2**63)
        if field.zero % 1 == 0 and abs(field.zero) < 2**62:
            return values.astype(np.int64) + int(field.zero)
    return values.astype(float) * field.scale + field.zero


def _decode(values: np.ndarray, code: str, field: _Field) -> np.ndarray:
    """Stored values, with one row of them for each row of the table."""
    if code == "L":
        return np.ma.array(values == ord("T"), mask=(values != ord("T")) & (values != ord("F")))
    if code == "X":
        return np.unpackbits(np.asarray(values), axis=1).astype(bool)
    if code in "BIJK" and re.fullmatch(r"[-+]?\d+", str(field.null).strip()):
        null, physical = int(str(field.null)), _physical(values, field)
        absent, top = values == null, np.iinfo(values.dtype).max
        if (field.scale, field.zero) == (1, top + 1) and null >= 0 and null != top:
            absent |= physical == null
        return np.ma.array(physical, mask=absent)
    return _physical(values, field)


def _strings(letters: np.ndarray) -> np.ndarray:
    """Text from its letters along the last axis. It ends at the first zero byte."""
    codes = np.ma.filled(letters, b"").view("u1")
    ended = np.ascontiguousarray(codes * np.logical_and.accumulate(codes != 0, axis=-1))
    return ended.view(f"S{ended.shape[-1]}")[..., 0]


# %%
unsigned = _Field(0, "K", ">i8", 1, (1,), -(2**63), 1, 2**63)
assert _decode(np.array([[-(2**63)], [2**63 - 1]]), "K", unsigned).tolist() == [[None], [2**64 - 1]]
assert _decode(np.array([[84, 70, 0]]), "L", unsigned).tolist() == [[True, False, None]]


# %% [markdown]
# A column of varying length holds a count and an offset into the heap behind the rows. The heap is touched only if such
# a column is asked for.

# %%
#| export
class _Table(NamedTuple):
    path: Path
    start: int
    row_bytes: int
    heap: int
    is_ascii: bool


def _from_heap(table: _Table, field: _Field, pointers: np.ndarray) -> np.ndarray:
    dtype, (counts, offsets) = np.dtype(_TYPES[field.heap_code]), pointers.astype(np.int64).T
    counts = -(-counts // 8) if field.heap_code == "X" else counts
    with open(table.path, "rb") as file:
        cells = []
        for count, offset in zip(counts.tolist(), offsets.tolist()):
            file.seek(table.heap + offset)
            cells.append(file.read(count * dtype.itemsize))
    values = padded(np.frombuffer(b"".join(cells), dtype), counts)
    if field.heap_code == "A":
        return _strings(values)
    decoded = _decode(np.ma.getdata(values), field.heap_code, field)
    return decoded if field.heap_code == "X" else np.ma.array(decoded, mask=np.ma.getmask(values))


# %% [markdown]
# In an ASCII table a blank field is a null, as is one that equals `TNULL`.

# %%
#| export
def _field_values(table: _Table, field: _Field, block: np.ndarray) -> np.ndarray:
    values = block[:, field.start : field.start + field.items * np.dtype(field.dtype).itemsize].view(
        field.dtype
    )
    if table.is_ascii:
        null = None if field.null is None else plain(field.null)
        return _physical(
            from_fixed_width(np.strings.decode(values[:, 0], "latin-1"), field.code, null), field
        )
    if not field.repeat:
        return np.full(len(block), np.nan)
    if field.heap_code:
        return _from_heap(table, field, values)
    values = _decode(values, field.code, field)[:, : math.prod(field.shape)].reshape(len(block), *field.shape)
    return _strings(values) if field.code == "A" else values


# %% [markdown]
# Plain numbers, which most columns are, pass through a buffer that fits in the processor's cache.

# %%
#| export
def _blocks(table: _Table, rows: range, step: int) -> Iterator[tuple[slice, np.ndarray]]:
    """Some of the rows at a time, and their bytes. The next block overwrites those."""
    buffer = np.empty((min(step, len(rows)), table.row_bytes), "u1")
    with open(table.path, "rb") as file:
        file.seek(table.start + rows.start * table.row_bytes)
        for start in range(0, len(rows), step):
            block = buffer[: len(rows) - start]
            if file.readinto(block.data) < block.size:
                raise EOFError("the file ends before its last row")
            yield slice(start, start + step), block


def _is_plain(field: _Field) -> bool:
    return field.code in set("IJKED") and (field.repeat, field.null, field.scale, field.zero) == (
        1,
        None,
        1,
        0,
    )


def _plain_columns(table: _Table, fields: Sequence[_Field], rows: range) -> list[np.ndarray]:
    from radiolens.tables._records import copy_fields  # which needs numba, as a forecast does not

    sizes = np.array([np.dtype(field.dtype).itemsize for field in fields])
    starts = np.array([field.start for field in fields])
    words = {size: np.empty((np.sum(sizes == size), len(rows)), f"u{size}") for size in set(sizes)}
    groups = [(starts[sizes == size], columns) for size, columns in words.items()]
    for some, block in _blocks(table, rows, 1 + _BUFFER // table.row_bytes):
        for group in groups:
            copy_fields(block, *group, some.start)
    filled = {size: iter(columns) for size, columns in words.items()}
    return [
        next(filled[size]).view(one.dtype[1:]).reshape(-1, *one.shape) for size, one in zip(sizes, fields)
    ]


def _load(table: _Table, fields: Sequence[_Field], rows: range) -> Chunk:
    if all(map(_is_plain, fields)):
        return numbered(_plain_columns(table, fields, rows), rows)._replace(disposable=True)
    [(_, block)] = _blocks(table, rows, len(rows))
    return numbered([_field_values(table, field, block) for field in fields], rows)


# %% [markdown]
# ## One HDU

# %%
#| export
def _cell_shape(table: _Table, field: _Field, rows: int) -> tuple[int, ...]:
    if "A" in (field.code, field.heap_code):
        return field.shape[:-1]
    if field.shape == (0,) and field.heap_code and rows:  # the header need not give the greatest length
        return _load(table, [field], range(min(rows, 1000))).columns[0].shape[1:]
    return field.shape


def _open_table(path: Path, label: str, hdus: "HDUList", index: int) -> Source:
    header, start = hdus[index].header, hdus.fileinfo(index)["datLoc"]
    keys, rows, row_bytes = _keywords(header), header["NAXIS2"], header["NAXIS1"]
    if keys.get("ZTABLE"):
        raise ValueError("its table is tile-compressed, so unpack it with funpack first")
    if path.stat().st_size < start + rows * row_bytes + header.get("PCOUNT", 0):
        raise EOFError(f"the file is too short for the {rows:,} rows that its header promises")
    table = _Table(
        path, start, row_bytes, start + header.get("THEAP", rows * row_bytes), keys["XTENSION"] == "TABLE"
    )
    fields = list((_ascii_fields if table.is_ascii else _binary_fields)(keys, header["TFIELDS"]))
    columns = [_column(header, keys, n, _cell_shape(table, field, rows)) for n, field in enumerate(fields, 1)]
    columns, meta = with_astropy_header(columns, _astropy_lines(header))

    def read(wanted: Sequence[int], text: Sequence[int]) -> list[Part]:
        return [single(_load, table, [fields[i] for i in wanted], r) for r in row_ranges(rows, row_bytes)]

    return assemble(label, columns, rows, read, {**_keywords(hdus[0].header), **keys, **meta})


# %% [markdown]
# A map may be an image, and HealSparse's is tile-compressed. It is offered as one column, and astropy decodes it.

# %%
#| export
def _image_loaders(path: Path, index: int) -> Iterator[Loader]:
    from astropy.io import fits

    with fits.open(path, memmap=False) as hdus:
        length, width = hdus[index].shape[0], math.prod(hdus[index].shape[1:])
        step = max(1, _IMAGE_CHUNK // width)
        for start in range(0, length, step):
            values = hdus[index].section[start : min(start + step, length)].ravel()
            yield partial(numbered, [values], range(start * width, start * width + len(values)))


def _open_image(path: Path, label: str, hdus: "HDUList", index: int) -> Source:
    keys = _keywords(hdus[index].header)
    columns, rows = [Column("value", first_of(keys, "bunit"))], math.prod(hdus[index].shape)
    return assemble(label, columns, rows, lambda wanted, text: [partial(_image_loaders, path, index)], keys)


# %% [markdown]
# ## The file
#
# Tables of one name are one table: SExtractor writes one for each chip. The tables in which LDAC keeps its image
# headers, and HealSparse its index, are read only if they are named.

# %%
#| export
def _candidates(hdus: "HDUList", wanted: str | int | None) -> list[int]:
    from astropy.io import fits

    tables = [i for i, hdu in enumerate(hdus) if isinstance(hdu, fits.BinTableHDU | fits.TableHDU)]
    maps = [
        i
        for i, hdu in enumerate(hdus)
        if hdu.is_image and hdu.shape and {"PIXTYPE", "ORDERING"} & {*hdu.header}
    ]
    found, names = sorted(tables + maps), {hdu.name.upper() for hdu in hdus}
    helpers = {"LDAC_IMHEAD": "LDAC_OBJECTS", "FIELDS": "OBJECTS", "COV": "SPARSE"}
    return [i for i in found if wanted is not None or helpers.get(hdus[i].name.upper()) not in names]


def open_fits(request: Request) -> Source:
    from astropy.io import fits

    with fits.open(request.path, ignore_missing_simple=True) as hdus:
        found, last = _candidates(hdus, request.table), hdus.fileinfo(len(hdus) - 1)
        with open(request.path, "rb") as file:
            file.seek(last["datLoc"] + last["datSpan"])
            if file.read(8) == b"XTENSION":
                raise EOFError("the file ends within a header")
        names = [(str(i), hdus[i].name) if hdus[i].name else (str(i),) for i in found]
        wanted = request.table
        if wanted is None and len({name[-1] for name in names}) == 1:
            wanted = names[0][-1]
        chosen = [found[i] for i in choose(names, wanted, request.label)]
        labels = [request.label] if len(chosen) == 1 else [f"{request.label}[{i}]" for i in chosen]
        pieces = [
            (_open_image if hdus[i].is_image else _open_table)(request.path, label, hdus, i)
            for i, label in zip(chosen, labels)
        ]
    return pieces[0] if len(pieces) == 1 else joined(request.label, pieces)


# %%
from tempfile import TemporaryDirectory

from astropy.table import Table

with TemporaryDirectory() as folder:
    Table({"good": [True, False], "g": [[1.0, 2], [3, 4]]}).write(path := Path(folder, "a.fits"))
    source = open_fits(Request(path, "a.fits", None, path))
    assert source.whole(0).tolist() == [True, False] and source.whole(
        source.names.index("g[1]")
    ).tolist() == [2, 4]
