"""Decodes the two terminals' messages one by one, from the likelihoods of their pairs, (M, M, n_symbols)."""

from dataclasses import replace

from dsp.detection import CodedModulation
from dsp.detection.combining import Floats, certain, given_xor, of_sender
from dsp.estimation.receiver import EstimatingReceiver
from nodes.reception.forecast import passes
from nodes.reception.results import Detection


def take_apart(receiver: EstimatingReceiver, modulation: CodedModulation, good: Detection, pairs: Floats) -> Detection:
    """Adds each message to their decoded XOR, if the samples tell the terminals apart.

    Given the XOR, each symbol leaves only M of its M² pairs, and those are the likelihoods of A's tones.
    """
    both = good.decoded.bits
    first = receiver.decode_alone(given_xor(pairs, modulation.encode(both)))
    if first is None or not passes(first.bits, {"a": good.frames["a"]}):
        return good
    return replace(good, parts=(first.bits, first.bits ^ both))


def decode_in_turn(
    receiver: EstimatingReceiver, modulation: CodedModulation, failed: Detection, pairs: Floats
) -> tuple[Detection, Floats | None]:
    """Successive decoding, after the XOR failed: one sender with the other's tones summed out, and then the other.

    If only one message comes of it, the second result has the other's likelihoods given that one's tones.
    """
    frames = sorted(failed.frames.items())
    for sender in (0, 1):
        one, other = dict([frames[sender]]), dict([frames[1 - sender]])
        first = receiver.decode_alone(of_sender(pairs, sender))
        if first is None or not passes(first.bits, one):
            continue
        rest = of_sender(pairs, 1 - sender, certain(modulation.encode(first.bits), modulation.order))
        if (second := receiver.decode_alone(rest)) and passes(second.bits, other):
            parts = (second.bits, first.bits) if sender else (first.bits, second.bits)
            return replace(failed, decoded=replace(failed.decoded, bits=first.bits ^ second.bits), parts=parts), None
        return replace(failed, decoded=first, frames=one, separated=True), rest
    return failed, None
