"""The samples in a WFDB signal file, which may hold fewer than its header says."""

import contextlib
from pathlib import Path

import numpy as np

from ppgjax.io.readers.wfdb_headers import Header, Signal

_FLAC_BLOCK = 4096


def frames_held(header: Header, signal: Signal) -> int:
    """Count the frames in a signal's file, without decoding it unless it is damaged."""
    from wfdb.io._signal import BYTES_PER_SAMPLE, COMPRESSED_FMTS

    file, sharing = header.beside(signal.file), [other for other in header.signals if other.file == signal.file]
    if file is None or signal.format not in BYTES_PER_SAMPLE:
        return 0
    if signal.format in COMPRESSED_FMTS:
        return max(_flac_samples(file) - sharing[0].offset, 0) // signal.per_frame
    frame_bytes = BYTES_PER_SAMPLE[signal.format] * sum(other.per_frame for other in sharing)
    return max(int((file.stat().st_size - sharing[0].offset) / frame_bytes + 1e-6), 0)


def _flac_samples(file: Path) -> int:
    """A FLAC file that was cut short still states its full length. Then count the blocks that can be decoded."""
    import soundfile

    with contextlib.suppress(soundfile.SoundFileError), soundfile.SoundFile(file) as sound:
        sound.seek(-1, soundfile.SEEK_END)
        if len(sound.read(1)):
            return sound.frames
    count = 0
    with contextlib.suppress(soundfile.SoundFileError), soundfile.SoundFile(file) as sound:
        while len(block := sound.read(_FLAC_BLOCK, "int16")):
            count += len(block)
    return count


def decode(header: Header, place: int, held: int, start: int, stop: int) -> np.ndarray:
    """Read some frames of one signal, in its unit, with NaN where samples are marked as invalid."""
    # The library's public reader would parse the header again, and refuse it for the faults that are tolerated here.
    from wfdb.io._signal import INVALID_SAMPLE_VALUE, _rd_segment

    signals, signal = header.signals, header.signals[place]
    first = 0 if signal.format == "8" else start  # Format 8 stores differences, which are summed from the beginning.
    (counts,) = _rd_segment(
        file_name=[each.file for each in signals],
        dir_name=str(header.path.absolute().parent),  # Given an absolute path, the library never turns to the network.
        pn_dir=None,
        fmt=[each.format for each in signals],
        n_sig=len(signals),
        sig_len=held,
        byte_offset=[each.offset for each in signals],
        samps_per_frame=[each.per_frame for each in signals],
        skew=[each.skew for each in signals],
        init_value=[each.first_value for each in signals],
        sampfrom=first,
        sampto=stop,
        channels=[place],
        ignore_skew=False,
    )
    counts = counts[(start - first) * signal.per_frame :]
    values = (counts.astype(np.float64) - signal.baseline) / signal.gain
    values[counts == INVALID_SAMPLE_VALUE[signal.format]] = np.nan
    return values
