"""`learned` as a plugin that also saves its weights before thinning, so that one run gives both."""

import os

from cresval import ResampledStream
from cresval.resampling.learned import resampler
from cresval.resampling.stream import Stream


class Recording(resampler.LearnedResampler):
    def resample_stream(self, stream: Stream) -> ResampledStream:
        resampled = super().resample_stream(stream)
        with open(os.environ["RECORDED_WEIGHTS"], "wb") as file:  # noqa: PTH123
            for segment in stream.sample.segments:
                file.write(resampled.weights.nominal(segment).tobytes())
        return resampled
