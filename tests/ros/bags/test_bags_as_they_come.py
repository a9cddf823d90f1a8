"""The same run, stored in every way that rosbag2 or an accident can leave it."""

import io
import shutil
import sqlite3
from contextlib import closing

import pytest
from mcap.reader import make_reader
from mcap.writer import CompressionType
from mcap.writer import Writer as McapWriter

from stampc_ros.bags import BagError, read_bag, write_bag
from stampc_ros.bags.definitions import typestore
from stampc_ros.bags.writer import BagWriter
from support.recordings import cart, fingerprint, messages_of, rerecord

STORAGES = ["mcap", "sqlite3"]


@pytest.fixture
def reads_whole(outcome):
    def check(path, namespace=None):
        folder = path if path.is_dir() else path.parent
        before = fingerprint(folder)
        recording = read_bag(path, namespace)
        assert recording.run.to_json() == outcome.run.to_json()
        assert recording.warnings == ()
        assert fingerprint(folder) == before
        return recording

    return check


def chatter(topic, kind="std_msgs/msg/String"):
    store = typestore()
    return topic, kind, 5, bytes(store.serialize_cdr(store.types[kind](data="hello"), kind))


def moved(messages, namespace):
    return [(namespace + topic, *rest) for topic, *rest in messages]


def storage_file(bag):
    return next(path for path in bag.iterdir() if path.name != "metadata.yaml")


def plain_mcap(messages, path, **options):
    """Write a bare MCAP file that names its types but does not define them."""
    with path.open("wb") as stream:
        writer, channels = McapWriter(stream, **options), {}
        writer.start(profile="ros2")
        for topic, kind, time, data in messages:
            if topic not in channels:
                schema = writer.register_schema(kind, "", b"")
                channels[topic] = writer.register_channel(topic, "cdr", schema)
            writer.add_message(channels[topic], time, data, time)
        writer.finish()
    return path


@pytest.mark.parametrize("compression", ["none", "file", "message"])
@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("form", ["folder", "bare file", "no metadata"])
def test_each_storage_and_compression(messages, reads_whole, tmp_path, storage, compression, form):
    bag = rerecord(messages, tmp_path / "bag", storage, compression)
    if form == "no metadata":
        (bag / "metadata.yaml").unlink()
    reads_whole(storage_file(bag) if form == "bare file" else bag)


@pytest.mark.parametrize("compression", list(CompressionType))
def test_compressed_chunks_with_no_definitions(messages, reads_whole, tmp_path, compression):
    reads_whole(plain_mcap(messages, tmp_path / "run.mcap", compression=compression))


def test_an_mcap_with_no_chunks(messages, reads_whole, tmp_path):
    reads_whole(plain_mcap(messages, tmp_path / "run.mcap", use_chunking=False))


def test_a_database_with_no_definitions_as_humble_writes(messages, reads_whole, tmp_path):
    bag = rerecord(messages, tmp_path / "bag", "sqlite3")
    with closing(sqlite3.connect(storage_file(bag))) as database:
        database.executescript("DROP TABLE message_definitions; UPDATE schema SET schema_version=3")
    reads_whole(bag)


@pytest.mark.parametrize("storage", STORAGES)
def test_split_into_more_than_ten_files(messages, reads_whole, tmp_path, storage):
    bag = tmp_path / "bag"
    bag.mkdir()
    for number, start in enumerate(range(0, len(messages), 25)):
        part = storage_file(rerecord(messages[start : start + 25], tmp_path / str(number), storage))
        part.rename(bag / f"bag_{number}{part.suffix}")
    assert number >= 10
    reads_whole(bag)


def test_our_own_long_recording_is_split_and_a_lost_file_is_named(messages, reads_whole, tmp_path):
    writer = BagWriter(tmp_path / "bag", flushes_per_file=100)
    for topic, _, time, data in messages:
        writer.write(topic[1:], time, data)
        writer.flush()
    writer.close()
    assert sorted(messages_of(tmp_path / "bag")) == sorted(messages)
    reads_whole(tmp_path / "bag")
    (tmp_path / "bag" / "bag_1.mcap").unlink()
    recording = read_bag(tmp_path / "bag")
    assert recording.warnings == ("bag_1.mcap is listed in metadata.yaml but is missing",)
    assert recording.run.known_states < 60
    assert recording.cues.first_gap() is not None


@pytest.mark.parametrize("storage", STORAGES)
def test_other_topics_mixed_in(messages, reads_whole, tmp_path, storage):
    others = [chatter("/chatter"), chatter("/camera/state"), chatter("/arm/trigger")]
    reads_whole(rerecord(others + messages + others, tmp_path / "bag", storage))


def test_the_announcement_recorded_after_the_first_steps(messages, reads_whole, tmp_path):
    reads_whole(plain_mcap([*messages[1:9], messages[0], *messages[9:]], tmp_path / "run.mcap"))


def test_a_namespace(messages, reads_whole, tmp_path):
    recording = reads_whole(rerecord(moved(messages, "/lab/cart"), tmp_path / "bag"))
    assert recording.namespace == "/lab/cart"


def test_two_robots_ask_which(messages, reads_whole, tmp_path):
    both = moved(messages[:50], "/left") + moved(messages, "/right")
    bag = rerecord(both, tmp_path / "bag")
    with pytest.raises(BagError, match=r"2 robots: /left, /right\. Say which with --namespace"):
        read_bag(bag)
    reads_whole(bag, "right")
    assert read_bag(bag, "/left/").run.steps < 20
    with pytest.raises(BagError, match="no robot in /middle, only in /left, /right"):
        read_bag(bag, "middle")


@pytest.mark.parametrize("storage", STORAGES)
def test_spaces_and_accents_in_the_path(messages, reads_whole, tmp_path, storage):
    bag = rerecord(messages, tmp_path / "bag", storage)
    reads_whole(bag.rename(tmp_path / "essai n°2 à 50% #1?"))


def test_writing_to_a_path_with_spaces_and_accents(outcome, messages, reads_whole, tmp_path):
    bag = tmp_path / "mes données" / "essai n°2"
    write_bag(outcome.run, bag, outcome.triggers)
    reads_whole(bag)
    assert messages_of(bag) == messages


@pytest.mark.parametrize("layout", ["chunks", "no chunks", "sqlite3"])
def test_cut_short_anywhere_gives_a_true_beginning(outcome, messages, tmp_path, layout):
    if layout == "sqlite3":
        whole = storage_file(rerecord(messages, tmp_path / "bag", layout))
    else:
        chunked = layout == "chunks"
        whole = plain_mcap(messages, tmp_path / "whole.mcap", chunk_size=900, use_chunking=chunked)
    data, lengths = whole.read_bytes(), []
    for size in range(int(0.62 * len(data)), int(0.8 * len(data)), len(data) // 37):
        (tmp_path / "cut").write_bytes(data[:size])
        recording = read_bag(tmp_path / "cut")
        assert "cut short" in recording.warnings[0]
        known = recording.run.known_states
        assert recording.run.states[:known].tolist() == outcome.run.states[:known].tolist()
        lengths.append(known)
    assert lengths == sorted(lengths)
    assert 10 < lengths[0] < lengths[-1] <= 81


@pytest.mark.parametrize("steps", [1, 4, 12, 80])
def test_half_of_a_simulated_bag_holds_the_start_of_its_run(tmp_path, steps):
    outcome = cart(f"simulation.steps={steps}")
    write_bag(outcome.run, tmp_path / "bag", outcome.triggers)
    file = storage_file(tmp_path / "bag")
    file.write_bytes(file.read_bytes()[: file.stat().st_size // 2])
    recording = read_bag(tmp_path / "bag")
    run = recording.run
    assert "cut short" in recording.warnings[0]
    assert run.steps >= 0.4 * steps and run.failure is None
    assert run.states.tolist() == outcome.run.states[: run.steps + 1].tolist()


def test_a_cut_in_a_simulated_bag_costs_at_most_five_steps(outcome, tmp_path):
    write_bag(outcome.run, tmp_path / "bag", outcome.triggers)
    data = storage_file(tmp_path / "bag").read_bytes()
    known = []
    for chunk in make_reader(io.BytesIO(data)).get_summary().chunk_indexes[1:]:
        (tmp_path / "cut").write_bytes(data[: chunk.chunk_start_offset + chunk.chunk_length - 1])
        known.append(read_bag(tmp_path / "cut").run.known_states)
    assert known == list(range(0, 81, 5))


@pytest.mark.parametrize(
    ("compression", "steps"), [(CompressionType.NONE, 80), (CompressionType.ZSTD, 1500)]
)
def test_half_of_another_recorders_only_chunk(tmp_path, compression, steps):
    outcome = cart(f"simulation.steps={steps}")
    write_bag(outcome.run, tmp_path / "bag", outcome.triggers)
    file = plain_mcap(messages_of(tmp_path / "bag"), tmp_path / "one", compression=compression)
    (chunk,) = make_reader(io.BytesIO(file.read_bytes())).get_summary().chunk_indexes
    file.write_bytes(file.read_bytes()[: chunk.chunk_length // 2])
    run = read_bag(file).run
    assert 0.25 * steps < run.steps < 0.6 * steps
    assert run.states.tolist() == outcome.run.states[: run.steps + 1].tolist()


def test_a_bag_cut_before_its_first_topic_is_not_said_to_hold_no_run(messages, tmp_path):
    file = plain_mcap(messages, tmp_path / "run.mcap")
    file.write_bytes(file.read_bytes()[:500])
    with pytest.raises(BagError, match=r"too little of it is intact.*\n.*cut short"):
        read_bag(file)


def test_a_crash_that_left_everything_in_the_write_ahead_log(messages, reads_whole, tmp_path):
    whole, crashed = (
        storage_file(rerecord(messages, tmp_path / "bag", "sqlite3")),
        tmp_path / "left",
    )
    crashed.mkdir()
    with closing(sqlite3.connect(whole)) as database:
        rows = database.execute("SELECT * FROM messages").fetchall()
        database.executescript("DELETE FROM messages; PRAGMA journal_mode=WAL")
        database.executemany("INSERT INTO messages VALUES (?, ?, ?, ?)", rows)
        database.commit()
        for end in ("", "-wal"):
            shutil.copy(f"{whole}{end}", crashed)
    reads_whole(crashed)


def test_damage_in_the_middle_costs_only_its_chunk(messages, tmp_path):
    path = plain_mcap(messages, tmp_path / "run.mcap", chunk_size=2000)
    with path.open("rb") as stream:
        chunk = make_reader(stream).get_summary().chunk_indexes[5]
    data = bytearray(path.read_bytes())
    data[chunk.chunk_start_offset + chunk.chunk_length - 20] ^= 0xFF
    path.write_bytes(data)
    recording = read_bag(path)
    assert recording.warnings == ("run.mcap has damaged parts, which were left out",)
    assert recording.run.steps == 80
    assert 70 < recording.run.known_states < 81


@pytest.mark.parametrize("storage", STORAGES)
def test_a_bag_that_is_not_ours_lists_its_topics(tmp_path, storage):
    bag = rerecord([chatter("/chatter"), chatter("/state")], tmp_path / "bag", storage)
    with pytest.raises(BagError, match="no stampc run") as caught:
        read_bag(bag)
    assert "/chatter (std_msgs/msg/String)\n  /state (std_msgs/msg/String)" in str(caught.value)


def test_a_recording_that_left_out_the_problem(messages, tmp_path):
    with pytest.raises(BagError, match="'run', which carries the problem, was not recorded"):
        read_bag(rerecord(messages[1:], tmp_path / "bag"))


def test_a_bag_from_a_later_format_asks_for_a_newer_release(messages, tmp_path):
    later = (*messages[0][:3], b"\0\1\0\0" + (2).to_bytes(4, "little") + b"anything")
    with pytest.raises(BagError, match=r"has format 2.*newer stampc"):
        read_bag(rerecord([later], tmp_path / "bag"))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (None, "no such bag"),
        (b"", "it is empty"),
        (b"format: 1\n", "neither an MCAP file nor an SQLite database"),
        (b"#ROSBAG V2.0\n", "ROS 1"),
        (b"SQLite format 3\0" + bytes(200), "not a readable rosbag2 database"),
        (b"\x89MCAP0\r\n\x01" + b"\xff" * 30, "cut short"),
    ],
)
def test_a_file_that_is_no_bag(tmp_path, content, words):
    if content is not None:
        (tmp_path / "run.mcap").write_bytes(content)
    with pytest.raises(BagError, match=words):
        read_bag(tmp_path / "run.mcap")


def test_the_folder_above_the_bags_names_them(messages, tmp_path):
    rerecord(messages, tmp_path / "monday")
    with pytest.raises(BagError, match="these folders in it are bags: monday"):
        read_bag(tmp_path)


def test_an_existing_bag_is_never_overwritten(outcome, messages, tmp_path):
    bag = rerecord(messages, tmp_path / "bag")
    before = fingerprint(bag)
    with pytest.raises(BagError, match="exists already"):
        write_bag(outcome.run, bag, outcome.triggers)
    assert fingerprint(bag) == before
