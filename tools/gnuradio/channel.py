"""A GNU Radio flowgraph as the testbed's channel. Run it with the Python that has GNU Radio:

    /usr/bin/python3 tools/gnuradio/channel.py &
    pnc run --config gnuradio

Each terminal gets a carrier offset that matches its clock error, as one crystal would give it.
"""

import argparse
import math
import signal

from gnuradio import analog, blocks, filter, gr, zeromq

SAMPLE_RATE_HZ, CARRIER_HZ, SAMPLES_PER_SYMBOL = 1e6, 915e6, 16
TERMINAL_PPM = (15.0, -20.0)
TIMEOUT_MS, NO_TAGS = 20, False


def build(tx_addresses: list[str], rx_addresses: list[str], esn0_db: float, throttle: bool) -> gr.top_block:
    """Addresses are the relay's, A's and B's. The graph keeps its blocks, since Python would collect them."""
    graph = gr.top_block()
    graph.kept = []

    def chain(*parts: object) -> object:
        graph.kept += parts
        graph.connect(*parts)
        return parts[-1]

    def path(source: object, ratio: float) -> object:
        """To a receiver whose oscillator is slower than the sender's by that ratio."""
        turn_rad = 2 * math.pi * CARRIER_HZ * (ratio - 1) / SAMPLE_RATE_HZ
        return chain(source, filter.mmse_resampler_cc(0, ratio), blocks.rotator_cc(turn_rad))

    def deliver(seed: int, address: str, *signals: object) -> None:
        adder, amplitude = blocks.add_cc(), math.sqrt(SAMPLES_PER_SYMBOL / 10 ** (esn0_db / 10))
        for port, part in enumerate([analog.noise_source_c(analog.GR_GAUSSIAN, amplitude, seed), *signals]):
            chain(part, (adder, port))
        sink = zeromq.push_sink(gr.sizeof_gr_complex, 1, address, TIMEOUT_MS, NO_TAGS)
        chain(adder, blocks.multiply_const_cc(0.1), sink)

    relay, *terminals = (zeromq.pull_source(gr.sizeof_gr_complex, 1, at, TIMEOUT_MS, NO_TAGS) for at in tx_addresses)
    if throttle:
        relay = chain(relay, blocks.throttle(gr.sizeof_gr_complex, SAMPLE_RATE_HZ))
    ratios = [1 + 1e-6 * ppm for ppm in TERMINAL_PPM]
    deliver(1, rx_addresses[0], *map(path, terminals, ratios))
    for seed, (address, ratio) in enumerate(zip(rx_addresses[1:], ratios, strict=True), 2):
        deliver(seed, address, path(relay, 1 / ratio))
    return graph


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--tx", nargs=3, default=[f"tcp://127.0.0.1:{port}" for port in (27701, 27702, 27703)])
    parser.add_argument("--rx", nargs=3, default=[f"tcp://127.0.0.1:{port}" for port in (27704, 27705, 27706)])
    parser.add_argument("--esn0", type=float, default=12.0, help="dB")
    parser.add_argument("--no-throttle", action="store_true")
    arguments = parser.parse_args()
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    build(arguments.tx, arguments.rx, arguments.esn0, not arguments.no_throttle).run()


if __name__ == "__main__":
    main()
