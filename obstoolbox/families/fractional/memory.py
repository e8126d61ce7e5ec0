"""The memory of a fractional difference, by an exact online FFT convolution.

Time is cut into blocks. When block number m ends, the last ``2^v`` blocks, with ``2^v`` the
largest power of two in m, are added to the sums of the next ``2^v`` by one FFT. Each pair of
samples in different blocks is met exactly once, in O(N log^2 N) operations for N samples.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from obstoolbox.families.fractional.recursion import difference_weights
from obstoolbox.linalg.tolerances import Array

BLOCK = 64  # samples; within a block a direct sum is faster than an FFT
# Spectra of spans up to this many samples are kept. Longer ones are used too seldom to pay.
_KEPT_SPAN = 1 << 14


class OnlineConvolution:
    """``h[k] = sum_{j >= 2} c[j + shift] x[k - j]`` for several channels, each with its own order.

    The weights c end at lag `lengths`, which is inf for the whole memory.
    """

    def __init__(self, alpha: Array, shifts: Array, lengths: Array) -> None:
        kinds, self._kind = np.unique([alpha, shifts, lengths], axis=1, return_inverse=True)
        self._kind = self._kind.ravel()
        self._alpha, self._shifts, self._lengths = kinds[0], kinds[1].astype(int), kinds[2]
        #: The weights of lags 0 to BLOCK - 1, channel by lag.
        self.near = self._weights(BLOCK)[self._kind]
        self._reversed = self.near[:, ::-1].copy()
        longest = max(lengths.max(initial=0), BLOCK)
        self._widest = 2 ** np.ceil(np.log2(longest))
        self._spectra: dict[int, Array] = {}
        self._count = 0  # samples so far
        self._at = 0  # the column of the next one; less than the count once old ones are dropped
        self._past = np.zeros((len(alpha), 2 * BLOCK))
        self._sums = np.zeros((len(alpha), 2 * BLOCK))

    @property
    def room(self) -> int:
        """How many samples may be summed or stored at once from here."""
        return BLOCK - self._count % BLOCK

    def past_sums(self, count: int) -> Array:
        """What the stored samples add to the next `count` sums, channel by time."""
        at, done = self._at, self._count % BLOCK
        sums = self._sums[:, at : at + count]
        if not done:
            return sums
        recent = self._past[:, at - done : at]
        if count == 1:
            return sums + np.vecdot(self._reversed[:, -done - 1 : -1], recent)[:, None]
        windows = sliding_window_view(self.near[:, 1 : done + count], done, axis=1)
        return sums + np.einsum("ctj,cj->ct", windows, recent[:, ::-1])

    def store(self, samples: Array) -> None:
        """Append at most `room` samples."""
        count = samples.shape[1]
        self._past[:, self._at : self._at + count] = samples
        self._at += count
        self._count += count
        if self._count % BLOCK == 0:
            self._convolve(int(min(self._count & -self._count, self._widest)))

    def _convolve(self, span: int) -> None:
        at = self._at
        if at + span > self._past.shape[1]:
            self._past, self._sums = (
                np.hstack([M, np.zeros(M.shape)]) for M in (self._past, self._sums)
            )
        spectrum = np.fft.rfft(self._past[:, at - span : at], 2 * span)
        spectrum *= self._spectrum(span)[self._kind]
        self._sums[:, at : at + span] += np.fft.irfft(spectrum)[:, span:]
        if span == self._widest:  # nothing earlier is needed again
            self._sums[:, :span] = self._sums[:, at : at + span]
            self._sums[:, span:] = 0
            self._at = 0

    def _spectrum(self, span: int) -> Array:
        if span in self._spectra:
            return self._spectra[span]
        spectrum = np.fft.rfft(self._weights(2 * span))
        if span <= _KEPT_SPAN:
            self._spectra[span] = spectrum
        return spectrum

    def _weights(self, count: int) -> Array:
        """One row for each kind of channel."""
        longest = count + self._shifts.max(initial=0)
        weights = difference_weights(self._alpha, longest, self._lengths)
        weights = np.take_along_axis(weights, self._shifts[:, None] + np.arange(count), axis=1)
        weights[:, :2] = 0
        return weights
