"""Files cross a lossy link whole, at the rate that the losses allow, whoever is killed."""

import tracemalloc

import pytest

from nodes.transport import MIN_CAPACITY_BYTES, Endpoint, hashing


@pytest.mark.parametrize(
    ("capacity_bytes", "delay_slots", "hop_loss"),
    [(1211, 3, 0.0), (MIN_CAPACITY_BYTES, 20, 0.3), (101, 4, 0.1), (7286, 7, 0.6)],
)
def test_awkward_files_arrive_and_then_both_fall_silent(connect, noise, capacity_bytes, delay_slots, hop_loss):
    same = noise(5003)
    first = {"empty": b"", "zeros": bytes(20_000), "same": same, "twin": same, "één.txt": b"1"}
    second = {"same": same, "long": noise(31_007)}
    pipe = connect(first, second, capacity_bytes=capacity_bytes, delay_slots=delay_slots, hop_loss=hop_loss)
    pipe.finish()
    assert (pipe.stored(1), pipe.stored(0)) == (first, second)
    for end, files in zip(pipe.ends, (second, first), strict=True):
        assert end.delivered_bytes == sum(map(len, files.values()))
        assert end.malformed == 0
        for transfer in end.sending + end.receiving:
            assert (transfer.state, transfer.done_bytes) == ("complete", transfer.size_bytes)
    pipe.step(2 * delay_slots + 2)
    counts = [len(sent) for sent in pipe.sent]
    pipe.step(200)
    assert [len(sent) for sent in pipe.sent] == counts


@pytest.mark.parametrize(("delay_slots", "both_send"), [(4, True), (20, False)])
def test_goodput_is_within_five_percent_of_what_the_losses_allow(connect, noise, delay_slots, both_send):
    # Opening and the last repairs take a few round trips, so the longer link gets the longer file.
    files = {"big": noise(1211 * (2000 if delay_slots == 4 else 7000))}
    pipe = connect(files, files if both_send else {}, hop_loss=0.1, delay_slots=delay_slots)
    pipe.run_until(lambda: pipe.ends[1].delivered_bytes == len(files["big"]))
    surviving = 1 - pipe.lost[0] / len(pipe.sent[0])
    assert surviving == pytest.approx(0.9**2, abs=4 * (0.81 * 0.19 / len(pipe.sent[0])) ** 0.5)
    # Held against the losses that were drawn, the bound needs no statistical margin.
    assert len(files["big"]) / pipe.slots >= 0.95 * surviving * 1211
    pipe.finish()
    assert pipe.stored(1) == files


def test_a_clean_link_carries_nothing_twice(connect, noise):
    pipe = connect({"a": noise(300_000)}, {"b": noise(200_000)}, delay_slots=20)
    pipe.finish()
    for sent in pipe.sent:
        # The offer, segment 0, goes again until a round trip this long has been measured.
        sequences = [payload[22:24] for payload in sent if payload[3] & 0x40 and any(payload[22:24])]
        assert len(sequences) == len(set(sequences)) > 160


def test_small_files_do_not_cost_a_round_trip_each(connect):
    files = {f"{number}.txt": b"%d" % number for number in range(130)}
    pipe = connect(files)
    pipe.finish()
    assert pipe.stored(1) == files
    assert pipe.slots < len(files)


def test_an_outage_longer_than_the_window_only_delays(connect, noise):
    files = {"a": noise(50_000)}
    pipe = connect(files, files, capacity_bytes=100)
    pipe.step(60)
    pipe.hop_loss = 1.0
    pipe.step(700)
    before_bytes = pipe.ends[1].delivered_bytes
    assert 0 < pipe.ends[0].sending[0].done_bytes <= before_bytes
    pipe.hop_loss = 0.0
    pipe.step(20)  # two round trips, and the chunk
    assert pipe.ends[1].delivered_bytes > before_bytes
    pipe.finish()
    assert pipe.stored(0) == pipe.stored(1) == files


@pytest.mark.parametrize("seed", range(4))
def test_files_survive_frequent_kills(connect, noise, seed):
    # Each long file needs over 300 slots and a kill comes every 40, so only resuming can finish it.
    first, second = {"small": b"x", "long": noise(400_000), "empty": b""}, {"back": noise(390_000)}
    second = second if seed % 2 else {}
    pipe = connect(first, second, hop_loss=0.1, seed=seed)
    kills = 0
    while not pipe.idle:
        assert pipe.slots < 5000
        for side in pipe.random.choice([(0,), (1,), (0, 1)]):
            pipe.restart(side)
            kills += 1
        pipe.step(pipe.random.randrange(1, 80))
        whole = {name: data for name, data in pipe.stored(1).items() if not name.startswith(".")}
        assert whole.items() <= first.items()
    assert kills >= 10
    assert (pipe.stored(1), pipe.stored(0)) == (first, second)
    assert all(transfer.state == "complete" for end in pipe.ends for transfer in end.sending)
    assert [end.malformed for end in pipe.ends] == [0, 0]


@pytest.mark.parametrize("side", [0, 1])
@pytest.mark.parametrize("slot", range(1, 34, 3))
def test_a_kill_at_any_step_of_the_exchange_leaves_one_copy(connect, side, slot):
    files = {"note.txt": b"n" * 3000}
    pipe = connect(files)
    pipe.step(slot)
    pipe.restart(side)
    pipe.finish()
    assert pipe.stored(1) == files
    assert pipe.ends[0].sending[0].state == "complete"


def test_a_restarted_sender_repeats_no_stored_byte(connect, noise):
    pipe = connect({"a": noise(100_000)})
    pipe.step(60)
    pipe.restart(0)
    pipe.finish()
    assert pipe.ends[1].delivered_bytes == 100_000
    assert len(pipe.ends[1].receiving) == 1
    assert sum(len(payload) == 1211 for payload in pipe.sent[0]) < 100_000 / 1211 + 12


def test_equal_runs_send_equal_bytes(connect, noise):
    files = {"a": noise(30_000)}
    runs = []
    for _ in range(2):
        pipe = connect(files, hop_loss=0.2)
        pipe.finish()
        (pipe.outputs[1] / "a").unlink()
        runs.append(pipe.sent)
    assert runs[0] == runs[1]


def test_a_large_file_is_read_a_little_at_a_time(connect):
    pipe = connect({"sparse": b""})
    with pipe.sources[0][0].open("wb") as file:
        file.truncate(8 * hashing.BYTES_PER_SLOT)
    tracemalloc.start()
    try:
        pipe.step(12)
        assert not pipe.ends[1].receiving  # Eight slots of hashing, and four on the way.
        pipe.step(100)
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert pipe.ends[1].delivered_bytes > 50_000
    assert peak_bytes < 2 << 20


def test_impossible_arguments_are_named():
    with pytest.raises(ValueError, match=r"at least 82 bytes.*holds 81"):
        Endpoint(81, [], None, 1)
    with pytest.raises(ValueError, match="incarnation"):
        Endpoint(100, [], None, 1 << 32)
