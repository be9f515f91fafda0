"""Long convolutions by FFT. scipy.signal would do, but takes a second to import."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from precontour.core.arrays import Floats

_DIRECT_TAPS = 48  # below this the plain sum is quicker


class Filters:
    """Several kernels of one length, which are run over the same signals."""

    def __init__(self, kernels: Floats) -> None:
        self._kernels, self.taps = kernels, kernels.shape[1]
        self._spectra: dict[int, NDArray[np.complex128]] = {}

    def __call__(self, signal: Floats) -> Floats:
        """For each kernel, `np.convolve(signal, kernel, "valid")`, by overlap-save."""
        taps, count = self.taps, len(signal) - self.taps + 1
        if not signal.any():
            return np.zeros((len(self._kernels), count))
        if min(taps, count) <= _DIRECT_TAPS:
            return np.stack([np.convolve(signal, kernel, "valid") for kernel in self._kernels])
        size = 1 << (min(6 * taps, len(signal)) - 1).bit_length()
        hop = size - taps + 1
        padded = np.zeros(-(-count // hop) * hop + taps - 1)
        padded[: len(signal)] = signal
        if size not in self._spectra:
            self._spectra[size] = np.fft.rfft(self._kernels, size)[:, None]
        windows = sliding_window_view(padded, size)[::hop]
        live = np.flatnonzero(windows.any(axis=1))  # an axis often stands still
        spectra = np.fft.rfft(windows[live]) * self._spectra[size]
        result = np.zeros((len(spectra), len(windows), hop))
        result[:, live] = np.fft.irfft(spectra, size)[..., taps - 1 :]
        return result.reshape(len(spectra), -1)[:, :count]


def convolve(signal: Floats, kernel: Floats) -> Floats:
    """Like `np.convolve(signal, kernel, "valid")`."""
    result: Floats = Filters(kernel[None])(signal)[0]
    return result
