"""Arrays to bytes and back, with no pickle."""

import io

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from openmm_tss.arrays import Snapshot


def encode_snapshot(snapshot: Snapshot) -> bytes:
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, **snapshot)
    return buffer.getvalue()


def decode_snapshot(data: bytes) -> Snapshot:
    with np.load(io.BytesIO(data), allow_pickle=False) as archive:
        return dict(archive)


def encode_columns(columns: Snapshot) -> bytes:
    """Parquet, where a two-dimensional array is a column of lists."""
    arrays = {
        name: pa.FixedSizeListArray.from_arrays(values.ravel(), values.shape[1])
        if values.ndim == 2
        else values
        for name, values in columns.items()
    }
    buffer = io.BytesIO()
    pq.write_table(pa.table(arrays), buffer, compression="zstd")
    return buffer.getvalue()


def decode_columns(data: bytes) -> Snapshot:
    table = pq.ParquetFile(pa.BufferReader(data)).read(use_threads=False)
    columns = {}
    for name in table.column_names:
        column = table[name].combine_chunks()
        is_list = pa.types.is_fixed_size_list(column.type)
        columns[name] = (
            column.flatten().to_numpy().reshape(len(column), -1)
            if is_list
            else column.to_numpy(zero_copy_only=False)
        )
    return columns
