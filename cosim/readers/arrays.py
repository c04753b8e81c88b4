"""A series in a MATLAB file."""

from pathlib import Path

import numpy as np

from cosim.base import limits
from cosim.base.errors import InputError, suggestion
from cosim.readers.options import Reading, setting
from cosim.readers.time_series import TimeSeries
from grids.errors import GridError
from grids.mat_files import load_mat


def array_series(content: bytes, path: Path, reading: Reading) -> TimeSeries:
    """A vector, or a matrix whose columns follow one another."""
    try:
        variables = load_mat(content, path, limits.MAX_FILE_BYTES)
    except GridError as error:
        raise InputError(str(error)) from None
    arrays = {
        name: value
        for name, value in variables.items()
        if isinstance(value, np.ndarray) and value.dtype.kind in "iuf" and value.size > 1
    }
    name = reading.series or reading.columns.get("value")
    name = name or (next(iter(arrays)) if len(arrays) == 1 else "")
    if name not in arrays:
        raise InputError(
            f"{path} holds {len(arrays)} arrays of numbers. Name one with "
            f"{setting('series', 'NAME')}. {suggestion(name, arrays)}"
        )
    array, step_s, dropped = arrays[name].astype(float), reading.step_s, {}
    if array.ndim > 2:
        raise InputError(f"{path}: {name} has {array.ndim} dimensions. Save a column a day.")
    rows, layout = len(array), "values in order"
    if array.ndim == 2:
        layout = "a column a day"
        if np.array_equal(array[-1, :-1], array[0, 1:]) and 86_400 % (rows - 1) == 0:
            dropped = {"repeats the next day's first value": array.shape[1]}
            array, step_s = array[:-1], step_s or 86_400 / (rows - 1)
        elif step_s and array.shape[1] * step_s == 86_400 != rows * step_s:
            array, layout = array.T, "a row a day"
        elif step_s and rows * step_s != 86_400:
            raise InputError(
                f"{path}: {name} is {rows} by {array.shape[1]}, and neither makes a day in steps "
                f"of {step_s:g} s. Save one vector, or a column a day."
            )
    if step_s is None:
        raise InputError(f"{path}: {name} has no times. Give {setting('step_s', 'SECONDS')}.")
    values = array.ravel(order="F")
    values[~np.isfinite(values)] = np.nan
    understood = {"form": "MATLAB file", "layout": layout, "value": name}
    return TimeSeries(values, step_s, None, reading.unit, False, rows, dropped, understood)
