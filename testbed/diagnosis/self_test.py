"""`pnc doctor --self-test`: one radio proves its own streams."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np

from dsp.frontend.probe import make_probe
from nodes.protocol.link import Link
from nodes.radios.backend import Backend
from nodes.radios.base import RadioError
from nodes.runtime.radios import backend_of
from nodes.settings import NodeName, NodeSettings
from testbed.config.radios import NEEDS_CARRIER
from testbed.config.schema import with_values
from testbed.diagnosis.bounded import CLOSED, CLOSING, STREAMING, Watch, bounded
from testbed.diagnosis.finding import Finding, from_error
from testbed.diagnosis.lone_air import alone, lone_air
from testbed.diagnosis.loop import LoopRun, Plan
from testbed.diagnosis.loop_findings import loop_findings
from testbed.text import with_prefix

Radiating = Literal["never", "unchosen", "if-needed", "always"]
"""When the probe may leave the antenna. "unchosen" is never too, but for want of a carrier, which is a failure."""

OPENING_S = 12.0  # a USRP may first load its FPGA
_LEAD_S = 0.5  # so that a busy host does not underflow; the host is not what is on trial
_UNTESTED = {
    "loopback": "the loopback passes by the filters, converters, mixers, amplifiers and ports; --radiate tries them",
    "radiated": "the radio heard itself, so its crystal's error and a mirror in both directions do not show",
    "listened": "nothing was sent, so neither the transmitter, the spectrum's sense nor single samples were checked",
}


def limit_s(link: Link) -> float:
    """How long one radio is given, before `bounded`'s grace."""
    return OPENING_S + Plan(_with_long_lead(link)).most_s


def self_test(
    link: Link, name: NodeName, radiating: Radiating, say: Callable[[str], None], within_s: float | None = None
) -> list[Finding]:
    """What that node's radio shows by itself. `say` is told what will be sent, before it is."""
    node = link.settings.node(name)
    if backend_of(node).is_channel:
        detail = f"{node.radio} is a channel and no device, so it has no streams of its own to prove"
        return [Finding(name, "self_test", "note", detail, "name a real or an emulated radio, as with --config pluto")]
    if node.on_simulated_air:
        link = Link.from_settings(alone(link.settings, name))
    work = partial(_run, _with_long_lead(link), name, radiating, say)
    return bounded(work, [name], limit_s(link) if within_s is None else within_s)


def _with_long_lead(link: Link) -> Link:
    lead_slots = max(link.settings.link.lead_slots, min(_LEAD_S / link.slot_seconds, 8))
    return Link.from_settings(with_values(link.settings, {"link.lead_slots": lead_slots}))


def _run(
    link: Link, name: NodeName, radiating: Radiating, say: Callable[[str], None], watch: Watch
) -> Iterator[Finding]:
    node, plan = link.settings.node(name), Plan(link)
    backend = backend_of(node)
    try:
        device, gains_db = backend.inspect(node)
        device = device | backend.firmware(node)
        loopback = None if radiating == "always" else backend.loopback(node)
    except RadioError as error:
        yield from_error(name, "reach", str(error))
        return
    if device:
        yield Finding(name, "device", "ok", ", ".join(f"{key}={value}" for key, value in device.items()))
    if loopback:
        way, notice = "loopback", "through its digital loopback; nothing is radiated"
    elif radiating == "never":
        way, notice = "listened", "it has no digital loopback, so it only listens; nothing is radiated"
    elif radiating == "unchosen":
        yield Finding(name, "self_test", "fail", "it has to radiate, and no frequency was chosen", NEEDS_CARRIER)
        return
    else:
        way, notice = "radiated", _notice(plan, node, backend, gains_db)
    say(f"Self-test of {name}: {notice}")
    yield Finding(name, "self_test", "ok", notice)

    sends = way != "listened"
    loop = LoopRun(
        plan, make_probe(plan.period_samples, plan.bandwidth_cycles, np.random.default_rng(0)) if sends else None
    )
    failure = ""
    try:
        with ExitStack() as held:
            clock = held.enter_context(lone_air(link, name)) if node.on_simulated_air else time.monotonic
            radio = held.enter_context((loopback or backend.open)(link, name, sends))
            held.callback(watch.enter, name, CLOSING)
            watch.enter(name, STREAMING)
            loop.run(radio, clock, watch.stop)
    except RadioError as error:
        failure = str(error)
    watch.enter(name, CLOSED)

    notes = list(backend.state_notes(name, loop.events))
    if not loop.stretches:
        cause = failure or "; ".join([*loop.losses[:1], "no samples came; check its cable and its power"])
        yield from_error(name, "reach", cause)
        return
    about = [event for event in dict.fromkeys(loop.events) if event not in [note.detail for note in notes]]
    yield Finding(name, "reach", "ok", "; ".join(about) or node.radio)
    yield from (Finding(name, note.check, "note", note.detail, note.mend) for note in notes)
    findings = loop_findings(name, loop, digital=way == "loopback")
    if failure and all(finding.verdict != "fail" or finding.check == "streams" for finding in findings):
        streams = from_error(name, "streams", failure)
        known = next((f.mend for f in findings if f.check == "streams" and f.value), "")
        findings = [*(f for f in findings if f.check != "streams"), replace(streams, mend=known or streams.mend)]
    yield from findings
    yield Finding(name, "untested", "note", _UNTESTED[way])


def _notice(plan: Plan, node: NodeSettings, backend: Backend, gains_db: tuple[float, float] | None) -> str:
    known = (node.tx_gain_db, backend.default_tx_gain_db, gains_db and gains_db[0])
    gain = next((f"a TX gain of {db:g} dB" for db in known if db is not None), "its default TX gain")
    gain += f" with {node.tx_gains}" * bool(node.tx_gains)
    tone = "; as it opens, a radio may also send a calibration tone, at a level of its own" * backend.radiates
    where = "on the simulated air" if node.on_simulated_air else "from its TX port"
    return (
        f"sending noise and four tones {where}, at {plan.link.settings.link.carrier_hz / 1e6:.9g} MHz, "
        f"{with_prefix(plan.bandwidth_cycles * plan.rate_hz, 'Hz')} wide, at {gain}, "
        f"for about {plan.usual_s:.1f} s and at most {plan.most_s:.1f} s{tone}"
    )
