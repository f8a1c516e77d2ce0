"""GNU Radio's K = 7, rate 1/2 Viterbi decoder on terminated frames.

    gnuradio_viterbi.py SOFT_BITS FRAME_BITS OUTPUT

SOFT_BITS has a byte for each channel bit, from 0 for a sure 0 to 255 for a sure 1. OUTPUT gets a byte for
each decoded bit. Prints the CPU seconds of the flowgraph, less those of reading the file.
"""

import sys
import time

from gnuradio import blocks, fec, gr  # type: ignore[import-not-found]

# Octal 171 and 133, with the newest bit lowest.
POLYNOMIALS = [79, 109]


def seconds(*chain: object) -> float:
    graph = gr.top_block()
    graph.connect(*chain)
    started = time.process_time()
    graph.run()
    return time.process_time() - started


def main() -> None:
    soft_bits, frame_bits, output = sys.argv[1:]
    code = fec.cc_decoder.make(int(frame_bits), 7, 2, POLYNOMIALS, 0, -1, fec.CC_TERMINATED, False)
    whole = seconds(blocks.file_source(1, soft_bits), fec.decoder(code, 1, 1), blocks.file_sink(1, output))
    print(whole - seconds(blocks.file_source(1, soft_bits), blocks.null_sink(1)))


if __name__ == "__main__":
    main()
