"""GNU Radio's 40-tap CMA equaliser as a DS-CDMA detector that starts from the user's code.

    gnuradio_cma.py SAMPLES CODE STEP OUTPUT

All files are cf32. OUTPUT gets one value per symbol. Prints the CPU seconds of the flowgraph,
then those of the same flowgraph without the equaliser, then the first one's elapsed seconds.
"""

import sys
import time

import numpy as np
from gnuradio import blocks, digital, gr  # type: ignore[import-not-found]

TAPS = 40


def run(samples: str, code: np.ndarray, step: float | None, output: str) -> tuple[float, float]:
    """The CPU and elapsed seconds of one pass over the file."""
    source = blocks.file_source(gr.sizeof_gr_complex, samples)
    # The block puts TAPS - 1 zeros before its input; skipping this much lines its window up with a symbol.
    source.seek((TAPS - 1) % len(code), 0)
    source.set_min_output_buffer(1 << 15)
    chain = [source, blocks.null_sink(gr.sizeof_gr_complex)]
    if step is not None:
        algorithm = digital.adaptive_algorithm_cma(digital.constellation_qpsk().base(), step, 1)
        equalizer = digital.linear_equalizer(TAPS, len(code), algorithm.base(), True, [], "")
        equalizer.set_taps(np.pad(code / np.linalg.norm(code), (0, TAPS - len(code))))
        chain[1:] = [equalizer, blocks.file_sink(gr.sizeof_gr_complex, output)]
    graph = gr.top_block()
    graph.connect(*chain)
    cpu, wall = time.process_time(), time.perf_counter()
    graph.run()
    return time.process_time() - cpu, time.perf_counter() - wall


def main() -> None:
    samples, code_file, step, output = sys.argv[1:]
    code = np.fromfile(code_file, np.complex64)
    cpu, wall = run(samples, code, float(step), output)
    reading, _ = run(samples, code, None, output)
    print(cpu, reading, wall)


if __name__ == "__main__":
    main()
