"""Parquet files as rows of text."""

import io
import json
from pathlib import Path
from typing import Any

import numpy as np

from cosim.base import limits
from cosim.base.errors import InputError
from cosim.readers.options import is_zone
from cosim.readers.records import Records
from cosim.readers.text import check_size


def is_parquet(content: bytes) -> bool:
    return content.startswith(b"PAR1") and b"\0" in content[:1000]


def parquet_records(content: bytes, path: Path) -> Records:
    import pyarrow as pa
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(io.BytesIO(content))
        about = file.metadata
        cells = about.num_rows * about.num_columns
        limits.check_limit(str(path), cells, limits.MAX_CELLS, "cells", "Split it.")
        groups = map(about.row_group, range(about.num_row_groups))
        check_size(path, sum(group.total_byte_size for group in groups))
        table = file.read(use_threads=False)
        while any(pa.types.is_struct(kind) for kind in table.schema.types):
            table = table.flatten()
        columns = [
            (name, _texts(column))
            for name, column in zip(table.column_names, table.columns, strict=True)
            # pandas stores the numbers of its rows, if some were left out.
            if not (name.startswith("__index_level_") and pa.types.is_integer(column.type))
        ]
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, LookupError, OverflowError) as error:
        raise InputError(f"{path} is not readable Parquet ({error}). Export it again.") from None
    rows = np.array([texts for _, texts in columns], dtype=object).T
    return Records("Parquet", [name for name, _ in columns], rows)


def _texts(column: Any) -> np.ndarray:
    import pyarrow as pa
    from pyarrow import compute

    kind = column.type
    if pa.types.is_timestamp(kind) or pa.types.is_duration(kind):
        times, zone = column.to_pandas(), getattr(kind, "tz", None) or ""
        suffix = f" {zone}" if "/" in zone and is_zone(zone) and "Etc/" not in zone else ""
        texts = times.astype(str) if zone or pa.types.is_timestamp(kind) else times.map(str)
        return np.where(times.isna(), "", texts.to_numpy(object) + suffix)
    if pa.types.is_nested(kind) or "binary" in str(kind) or isinstance(kind, pa.BaseExtensionType):
        cells = column.to_pylist()
        return np.array(["" if c is None else json.dumps(c, default=str) for c in cells], object)
    texts = compute.replace_substring(column.cast(pa.large_string()), "\0", "")
    return texts.fill_null("").to_numpy()
