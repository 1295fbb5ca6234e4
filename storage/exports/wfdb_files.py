"""WFDB records and annotations."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from nsca_core.arrays import Floats

LARGEST = 2**15 - 1  # of format 16; -32768 marks a missing sample


def write_signals(
    path: Path, pieces: Iterable[Floats], fs: float, labels: Sequence[str], peak: float, unit: str
) -> None:
    """Write ``(channel, time)`` pieces, none above ``peak``, as the record ``path``."""
    import wfdb

    gain = float(f"{0.99 * LARGEST / (peak or 1):.3g}")
    count = len(labels)
    length = 0
    first = [0] * count
    sums = np.zeros(count, np.int64)
    with open(path.with_suffix(".dat"), "wb") as file:
        for piece in pieces:  # wfdb.wrsamp would need the whole signal at once
            digital = np.nan_to_num(np.rint(piece * gain), nan=-LARGEST - 1).astype("<i2")
            if length == 0:
                first = digital[:, 0].tolist()
            length += digital.shape[1]
            sums += digital.sum(axis=1)
            file.write(digital.T.tobytes())
    each = {"file_name": f"{path.name}.dat", "fmt": "16", "adc_gain": gain, "units": unit}
    each |= {"baseline": 0, "adc_res": 16, "adc_zero": 0, "block_size": 0}
    wfdb.Record(
        record_name=path.name,
        n_sig=count,
        fs=fs,
        sig_len=length,
        sig_name=list(labels),
        init_value=first,
        checksum=((sums + 2**15) % 2**16 - 2**15).tolist(),
        **{field: [value] * count for field, value in each.items()},
    ).wrheader(write_dir=str(path.parent))


def write_annotations(
    path: Path, times: Floats, fs: float, symbols: Sequence[str] = (), notes: Sequence[str] = ()
) -> None:
    """Write marks at times in seconds, by default normal beats. The suffix names the annotator."""
    import wfdb

    if times.size == 0:
        path.write_bytes(b"\0\0")  # the end mark alone, which wfdb reads but won't write
        return
    wfdb.wrann(
        path.stem,
        path.suffix[1:],
        np.maximum(np.rint(times * fs), 0).astype(np.int64),
        symbol=list(symbols) or ["N"] * times.size,
        aux_note=list(notes) or None,
        fs=fs,
        write_dir=str(path.parent),
    )
