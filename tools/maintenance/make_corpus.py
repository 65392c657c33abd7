"""Adds any missing recording to tests/data/recordings. Those that exist pin the waveform and format: never remake them.

Each is one slot as the live relay heard it on the simulated air, with few samples and 8 bits to keep it small.
The adaptive one is the two slots around a change of rate.
"""

import io
import json
import tarfile
import tempfile
from contextlib import closing
from pathlib import Path

from nodes.protocol.streams import Block
from nodes.reception.slot_report import SlotReport
from nodes.recording.recorder import Recorder
from nodes.recording.samples import SampleFormat
from nodes.runtime.simulation import Simulation
from nodes.settings import NodeName
from testbed.config import Override, load_config

FOLDER = Path(__file__).parents[2] / "tests" / "data" / "recordings"
COMMON = "link.samples_per_symbol=8 link.sample_rate_hz=2e6 air.ebn0_db=13 air.level_dbfs=-14 air.adc_bits=8"
SCENES = {
    "m2": "link.order=2 link.code=paper-lnc-2/3",
    "m4": "",
    "m8": "link.order=8 link.samples_per_symbol=12",
    "m16": "link.order=16 link.samples_per_symbol=20 link.sample_rate_hz=4e6",
    "lnc": "link.scheme=lnc link.code=paper-lnc-4/5",
    "rayleigh": "air.channel=rayleigh air.ebn0_db=16",
    "doppler": "air.channel=doppler air.ebn0_db=22 air.a.speed_kmh=100 air.b.speed_kmh=60",
    "lost-terminal": "air.b.uplink_gain_db=-200",
    "offsets": "air.a.ppm=-25 air.relay.ppm=25",  # the broadcast, as terminal A hears it
    "failed-slot": "air.ebn0_db=6.8 receiver.kind=paper",  # exactly as --record-failed writes it
    "adaptive": "link.adapt=true link.code=qc1920-1/2 air.ebn0_db=7",  # waveform 2
}


def record(name: str, folder: Path) -> Path:
    settings = load_config("loopback", map(Override.parse, f"{COMMON} {SCENES[name]}".split())).settings
    simulation, slot_reports = Simulation(settings), list[SlotReport]()
    listener: NodeName = "a" if name == "offsets" else "relay"
    with closing(Recorder(folder, listener, simulation.link, failed_only=name == "failed-slot")) as recorder:

        def hear(node: NodeName, block: Block) -> Block:
            if node == listener:
                recorder.take_block(block)
            return block

        def see(slot_report: SlotReport) -> None:
            recorder.take_slot_report(slot_report)
            slot_reports.extend([slot_report] if slot_report.payload else [])

        simulation.on_block, simulation.nodes[listener].on_slot_report = hear, see
        rates = 2 if settings.link.adapt else 1
        simulation.run(40, lambda: len({s.payload.mode for s in slot_reports if s.payload}) >= rates)
    if name != "failed-slot":
        bursts = [
            burst for slot_report in slot_reports[-rates:] for burst in slot_report.bursts(simulation.link.layout)
        ]
        _trim(recorder.stem, int(min(b[2] for b in bursts)) - 777, int(max(b[3] for b in bursts)) + 100)
    return recorder.stem


def _trim(stem: Path, start: int, stop: int) -> None:
    data, meta = stem.with_suffix(".sigmf-data"), stem.with_suffix(".sigmf-meta")
    data.write_bytes(
        SampleFormat.parse("ci8").encode(SampleFormat.parse("cf32_le").decode(data.read_bytes())[start:stop])
    )
    about = json.loads(meta.read_text())
    about["global"]["core:datatype"], about["annotations"] = "ci8", []
    meta.write_text(json.dumps(about, indent=1))


def main() -> None:
    for name in SCENES:
        if not (path := FOLDER / f"{name}.sigmf.xz").exists():
            with tempfile.TemporaryDirectory() as folder, tarfile.open(path, "w:xz") as archive:
                stem = record(name, Path(folder))
                for ending in (".sigmf-meta", ".sigmf-data"):
                    content, member = stem.with_suffix(ending).read_bytes(), tarfile.TarInfo(f"{name}/{name}{ending}")
                    member.size = len(content)
                    archive.addfile(member, io.BytesIO(content))


if __name__ == "__main__":
    main()
