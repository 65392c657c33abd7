"""Metadata grows in place, and is read without its annotations. Python's json and the sigmf package check it."""

import io
import json
import tracemalloc

import pytest
import sigmf

from nodes.recording import json_reader, metadata_writer
from nodes.recording.metadata import parse_metadata
from nodes.recording.metadata_writer import Annotation, MetadataWriter
from nodes.recording.samples import Capture, RecordingError
from nodes.settings import Settings

ABOUT = {"core:datatype": "ci8", "core:sample_rate": 1.25e6}


def test_it_is_valid_after_every_write_and_is_seldom_copied(tmp_path, monkeypatch):
    path, copied, replacing = tmp_path / "x.sigmf-meta", [], metadata_writer.replacing
    writer = MetadataWriter(path, Settings())
    writer.save({}, [], [])
    monkeypatch.setattr(metadata_writer, "replacing", lambda _: copied.append(path.stat().st_size) or replacing(path))
    for slot in range(400):
        writer.save({}, [Capture(10 * slot, 70 * slot)], [Annotation(10 * slot, 5, "payload", "a")])
        document = json.loads(path.read_bytes())
        assert len(document["captures"]) == len(document["annotations"]) == slot + 1
    assert [row["core:global_index"] for row in document["captures"]] == list(range(0, 28_000, 70))
    assert sum(copied) < 5 * path.stat().st_size  # writing it whole each time would take 200
    sigmf.SigMFFile(document).validate()


@pytest.mark.parametrize("sort_keys", [False, True])
def test_annotations_take_no_memory_wherever_they_are(sort_keys):
    rows = [{"core:sample_start": at, "core:comment": "x" * 1000} for at in range(8000)]
    document = {"global": ABOUT, "captures": [{"core:frequency": 915e6}], "annotations": rows}
    file = io.BytesIO(json.dumps(document, sort_keys=sort_keys).encode())
    tracemalloc.start()
    try:
        assert parse_metadata(file).captures[0].frequency_hz == 915e6
        assert tracemalloc.get_traced_memory()[1] < 1 << 20
    finally:
        tracemalloc.stop()


def test_values_may_straddle_the_pieces_that_are_read(monkeypatch):
    text = json.dumps({"n": 1.5e30, "captures": [{}, {"core:sample_start": 12345}], "global": ABOUT}, indent=1)
    for size in range(1, 30):
        monkeypatch.setattr(json_reader, "_PIECE_CHARS", size)
        meta = parse_metadata(io.BytesIO(text.encode()))
        assert (meta.sample_rate_hz, meta.captures[1].start) == (1.25e6, 12345)
        with pytest.raises(RecordingError, match="line 6"):
            parse_metadata(io.BytesIO(text.replace("12345", "?").encode()))
