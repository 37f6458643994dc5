"""A sheet from columns that have types already: a DataFrame or a Parquet file."""

import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from datafeeds.errors import DataError
from datafeeds.reading.cells.options import (
    check_cells,
)
from datafeeds.reading.cells.sheets import Sheet, cell_text, clean


def parquet_sheet(where: str, data: bytes) -> Sheet:
    """The table in a Parquet file. `where` names it in messages."""
    try:
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(data))
        check_cells(file.metadata.num_rows * file.metadata.num_columns, where)
        frame = file.read().to_pandas()
    except DataError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise DataError(f"{where} cannot be read as Parquet: {error}") from None
    return frame_sheet(frame, where, "Parquet")


def frame_sheet(table: pd.DataFrame | pd.Series, where: str, kind: str = "DataFrame") -> Sheet:
    """A table's index and columns. `where` names it in messages, and `kind` is the format to report."""
    frame, index = pd.DataFrame(table), table.index
    levels = [] if isinstance(index, pd.RangeIndex) and not index.name else range(index.nlevels)
    columns = [_typed(index.get_level_values(level)) for level in levels] + [
        _typed(values) for _, values in frame.items()
    ]
    header = [
        ["" for _ in levels] + [clean(str(name)) for name in frame.columns.get_level_values(level)]
        for level in range(frame.columns.nlevels)
    ]
    header[-1][: len(levels)] = [str(index.names[level] or "") for level in levels]
    rows = zip(*(column[:20].to_pylist() for column in columns), strict=True)
    head = header + [[clean(cell_text(value)) for value in row] for row in rows]
    return Sheet(where, head, lambda _: columns, header_rows=len(header), facts={"format": kind})


def _typed(values: pd.Series | pd.Index) -> pa.Array:
    if isinstance(values.dtype, pd.PeriodDtype):
        values = pd.PeriodIndex(values).to_timestamp(how="end").normalize()
    if values.dtype.kind == "M" and not isinstance(values.dtype, pd.ArrowDtype):
        return pa.array(pd.DatetimeIndex(values).tz_localize(None).as_unit("us"))
    if values.dtype.kind in "fiub":
        return pa.array(values.to_numpy(dtype=float, na_value=float("nan")), from_pandas=True)
    if isinstance(values.dtype, pd.StringDtype):
        return pa.array(values.to_numpy(dtype=object, na_value=None), pa.string())
    return pa.array([cell_text(value) or None for value in values], pa.string())
