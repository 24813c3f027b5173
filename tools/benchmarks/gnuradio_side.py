"""GNU Radio's own blocks on one frame, again and again. It runs in the system's Python.

It prints the CPU time for each frame, and each band's power.
"""

import json
import sys
import time

import numpy as np
from gnuradio import blocks, filter, gr

FRAMES, DECIMATION = 64, 64
path, channels, rate_hz, width_hz, offsets_hz, kind = json.loads(sys.argv[1])
rows = np.fromfile(path, np.complex64).reshape(channels, -1)
taps = filter.firdes.low_pass_2(1, rate_hz, width_hz / 2, width_hz / 10, 70)


def run(filters):
    graph, sinks = gr.top_block(), []
    for row in rows:
        head = blocks.head(gr.sizeof_gr_complex, FRAMES * len(row))
        graph.connect(blocks.vector_source_c(row, True), head)
        for output in filters(graph, head):
            sinks.append(blocks.vector_sink_c())
            graph.connect(output, sinks[-1])
    started_at = time.process_time()
    graph.run()
    return (time.process_time() - started_at) / FRAMES, sinks


def translating(graph, head):
    for offset_hz in offsets_hz:
        block = filter.freq_xlating_fir_filter_ccf(DECIMATION, taps, offset_hz, rate_hz)
        graph.connect(head, block)
        yield block


def channeliser(graph, head):
    count = round(rate_hz / width_hz)
    block = filter.pfb.channelizer_ccf(count, taps, 1.0)
    graph.connect(head, block)
    wanted = [round(offset_hz / width_hz) % count for offset_hz in offsets_hz]
    for port in set(range(count)) - set(wanted):
        graph.connect((block, port), blocks.null_sink(gr.sizeof_gr_complex))
    return [(block, port) for port in wanted]


def nothing(graph, head):
    graph.connect(head, blocks.null_sink(gr.sizeof_gr_complex))
    return []


spent_s, sinks = run({"translating": translating, "channeliser": channeliser}[kind])
powers = np.reshape([np.mean(np.abs(sink.data()[2048:]) ** 2) for sink in sinks], (channels, -1))
print(json.dumps([spent_s - run(nothing)[0], powers.mean(axis=0).tolist()]))
