"""Finds the files of a bag, and reads raw messages from each without changing it.

The files are trusted over `metadata.yaml`, which a crash leaves missing or out of date, and their
kind is told from their first bytes. That is why rosbags' own reader, which needs an intact bag, is
not used here.
"""

from __future__ import annotations

import contextlib
import os
import re
import shutil
import sqlite3
import struct
import tempfile
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import IO, NamedTuple, cast

import yaml
import zstandard
from mcap.exceptions import McapError
from mcap.opcode import Opcode
from mcap.reader import SeekingReader
from mcap.records import Channel, Chunk, McapRecord, Message, Schema
from mcap.stream_reader import StreamReader, breakup_chunk

from stampc_core.errors import InputError

_MCAP, _SQLITE, _ZSTD, _ROS1 = b"\x89MCAP", b"SQLite format 3", b"\x28\xb5\x2f\xfd", b"#ROSBAG"
_SUFFIXES = (".mcap", ".db3", ".mcap.zstd", ".db3.zstd")
_COUNTING = "SELECT topic_id, COUNT(*) FROM messages GROUP BY topic_id"
_DEFINITIONS = "SELECT topic_type, encoding, encoded_message_definition FROM message_definitions"
# The opcode and the length of the compression's name, around a chunk's sizes, times and checksum.
_CHUNK_HEAD = struct.Struct("<B36xI")
# lz4 reports damage as RuntimeError, and a damaged length can ask for any amount of memory.
_DAMAGE = (
    McapError,
    EOFError,
    ValueError,
    RuntimeError,
    OverflowError,
    MemoryError,
    struct.error,
    zstandard.ZstdError,
)


class BagError(InputError):
    """A bag cannot be read, or cannot be written where it was asked for."""


class Topic(NamedTuple):
    """A topic's full name and the name of its message type."""

    name: str
    type: str


RawMessage = tuple[Topic, int, bytes]
"""A message's topic, the nanoseconds at which the recorder received it, and its bytes."""


class Files:
    """The storage files of one bag, in order.

    Attributes:
        topics: Every topic met so far while reading.
        definitions: The encoding and the text of each type's definition met so far, by its name.
        warnings: What was found missing or damaged so far.
    """

    def __init__(self, path: Path) -> None:
        self.topics: set[Topic] = set()
        self.definitions: dict[str, tuple[str, str]] = {}
        self.warnings: list[str] = []
        if not path.exists():
            raise BagError(f"{path}: no such bag")
        if path.name == "metadata.yaml":
            path = path.parent
        self._path = path
        self._paths = self._list(path) if path.is_dir() else [path]

    @property
    def size(self) -> int:
        """The bytes in all the storage files."""
        return sum(path.stat().st_size for path in self._paths)

    def counts(self) -> Counter[Topic]:
        """Count each topic's messages, from a file's index if it has one. Raises as `recorded`."""
        counts: Counter[Topic] = Counter()
        for path in self._paths:
            with contextlib.ExitStack() as stack:
                source = self._unpacked(path, stack)
                found = self._indexed_counts(source, stack)
                if found is None:
                    found = Counter(it for it, _, _ in self._read(source, path, lambda _: True))
                counts.update(found)
        self._refuse_if_all_is_lost()
        return counts

    def messages(self, wanted: Callable[[Topic], bool]) -> Iterator[tuple[Topic, bytes]]:
        """Yield what `recorded` does, without the instants."""
        return ((topic, data) for topic, _, data in self.recorded(wanted))

    def recorded(self, wanted: Callable[[Topic], bool]) -> Iterator[RawMessage]:
        """Yield the serialised messages of the wanted topics, in the order of recording.

        Raises:
            BagError: If the bag is damaged and not one topic could be read.
        """
        decompressor = zstandard.ZstdDecompressor()
        for path in self._paths:
            with contextlib.ExitStack() as stack:
                for topic, instant, data in self._read(self._unpacked(path, stack), path, wanted):
                    if data[:4] == _ZSTD:  # a serialised message starts with a zero
                        try:
                            data = decompressor.decompressobj().decompress(data)
                        except zstandard.ZstdError:
                            data = b""  # whoever decodes it counts it as damaged
                    yield topic, instant, data
        self._refuse_if_all_is_lost()

    def _refuse_if_all_is_lost(self) -> None:
        if self.warnings and not self.topics:
            cause = f"{self._path}: too little of it is intact to tell what was recorded"
            raise BagError("\n".join([cause, *self.warnings]))

    def _list(self, folder: Path) -> list[Path]:
        names = {path.name for path in folder.iterdir() if path.is_file()}
        found = {n for n in names if n.endswith(_SUFFIXES) and not n.startswith("._")}
        # A recorder that died while compressing leaves both files. Only the original is complete.
        found -= {name + ".zstd" for name in found}
        if not found:
            inner = sorted(path.parent.name for path in folder.glob("*/metadata.yaml"))
            hint = f"; these folders in it are bags: {', '.join(inner)}" if inner else ""
            raise BagError(f"{folder}: not a bag, as it holds no .mcap or .db3 file{hint}")
        for name in _listed_files(folder / "metadata.yaml"):
            if name not in names and name.removesuffix(".zstd") not in names:
                self.warnings.append(f"{name} is listed in metadata.yaml but is missing")
        return [folder / name for name in sorted(found, key=_in_counting_order)]

    def _indexed_counts(self, path: Path, stack: contextlib.ExitStack) -> dict[Topic, int] | None:
        """Return None if the file has no sound index."""
        counts: Counter[Topic] = Counter()
        with contextlib.suppress(*_DAMAGE, OSError, KeyError, sqlite3.DatabaseError):
            if _head(path).startswith(_SQLITE):
                database = _open_database(path, stack)
                topics = self._sqlite_topics(database)
                for key, count in database.execute(_COUNTING):
                    counts[topics[key]] += count
                return counts
            summary = SeekingReader(stack.enter_context(path.open("rb"))).get_summary()
            if summary and summary.statistics and summary.statistics.channel_message_counts:
                for key, channel in summary.channels.items():
                    topic = Topic(channel.topic, self._define(summary.schemas[channel.schema_id]))
                    counts[topic] += summary.statistics.channel_message_counts.get(key, 0)
                self.topics.update(counts)
                return counts if counts else None
        return None

    def _define(self, schema: Schema) -> str:
        self.definitions[schema.name] = (schema.encoding, schema.data.decode(errors="replace"))
        return schema.name

    def _read(
        self, source: Path, path: Path, wanted: Callable[[Topic], bool]
    ) -> Iterator[RawMessage]:
        """Read `source`, which is the file `path` or its unpacked copy."""
        with contextlib.ExitStack() as stack:
            head = _head(source)
            if head.startswith(_MCAP):
                yield from self._read_mcap(source, path.name, wanted)
            elif head.startswith(_SQLITE):
                yield from self._read_sqlite(_open_database(source, stack), path.name, wanted)
            elif head.startswith(_ROS1):
                raise BagError(f"{path}: a ROS 1 bag; stampc records and reads ROS 2 bags")
            elif len(self._paths) > 1:
                self.warnings.append(f"{path.name} is empty or damaged, and was left out")
            else:
                cause = "neither an MCAP file nor an SQLite database" if head else "empty"
                raise BagError(f"{path}: not a bag, as it is {cause}")

    def _unpacked(self, packed: Path, stack: contextlib.ExitStack) -> Path:
        if not _head(packed).startswith(_ZSTD):
            return packed
        unpacked = _scratch(stack) / "unpacked"
        with packed.open("rb") as source, unpacked.open("wb") as sink:
            try:
                zstandard.ZstdDecompressor().copy_stream(source, sink)
            except zstandard.ZstdError:
                self.warnings.append(f"{packed.name} is damaged, and was unpacked only in part")
        return unpacked

    def _read_mcap(
        self, path: Path, name: str, wanted: Callable[[Topic], bool]
    ) -> Iterator[RawMessage]:
        types: dict[int, str] = {}
        channels: dict[int, Topic] = {}
        for record in self._mcap_records(path, name):
            if isinstance(record, Message):
                if topic := channels.get(record.channel_id):
                    yield topic, record.log_time, record.data
            elif isinstance(record, Schema):
                types[record.id] = self._define(record)
            elif isinstance(record, Channel):
                topic = Topic(record.topic, types.get(record.schema_id, ""))
                self.topics.add(topic)
                if wanted(topic):
                    channels[record.id] = topic

    def _mcap_records(self, path: Path, name: str) -> Iterator[McapRecord]:
        """Read from front to back, since the index is the last thing that a recorder writes."""
        with path.open("rb") as stream:
            whole_until = 0
            try:
                for record in StreamReader(_whole_reads(stream), emit_chunks=True).records:
                    whole_until = stream.tell()
                    if isinstance(record, Chunk):
                        yield from self._open_chunk(record, name)
                    else:
                        yield record
            except _DAMAGE as error:
                self._cut_short(name)
                if isinstance(error, EOFError):
                    stream.seek(whole_until)
                    yield from _start_of_chunk(stream)

    def _open_chunk(self, chunk: Chunk, name: str) -> Iterable[McapRecord]:
        try:
            return breakup_chunk(chunk, validate_crc=True)
        except _DAMAGE:
            warning = f"{name} has damaged parts, which were left out"
            if warning not in self.warnings:
                self.warnings.append(warning)
            return ()

    def _read_sqlite(
        self, database: sqlite3.Connection, name: str, wanted: Callable[[Topic], bool]
    ) -> Iterator[RawMessage]:
        topics = {}
        try:
            topics = self._sqlite_topics(database)
            keys = [key for key, topic in topics.items() if wanted(topic)]
            marks = ", ".join("?" * len(keys))
            query = (
                "SELECT topic_id, CAST(timestamp AS INTEGER), CAST(data AS BLOB) FROM messages "
                f"WHERE topic_id IN ({marks}) ORDER BY id"
            )
            for key, instant, data in database.execute(query, keys):
                yield topics[key], instant or 0, data or b""
        except sqlite3.DatabaseError as error:
            if not topics and len(self._paths) == 1:
                raise BagError(f"{name}: not a readable rosbag2 database: {error}") from error
            self._cut_short(name)

    def _sqlite_topics(self, database: sqlite3.Connection) -> dict[int, Topic]:
        # Nothing is written. This makes SQLite accept a file shorter than its header says.
        database.execute("PRAGMA writable_schema = ON")
        rows = database.execute("SELECT id, name, type FROM topics")
        topics = {key: Topic(str(name), str(kind)) for key, name, kind in rows}
        self.topics.update(topics.values())
        with contextlib.suppress(sqlite3.DatabaseError):  # Humble stores no definitions
            for kind, encoding, text in database.execute(_DEFINITIONS):
                self.definitions[str(kind)] = (str(encoding), str(text))
        return topics

    def _cut_short(self, name: str) -> None:
        self.warnings.append(
            f"{name} was cut short, by a crash or because it is still being recorded; "
            "everything up to that point was read"
        )


def looks_like_bag(path: Path) -> bool:
    """Return whether a path is a folder, or a file with the name or the first bytes of a bag's."""
    if path.is_dir() or path.name == "metadata.yaml" or path.name.endswith(_SUFFIXES):
        return True
    return path.is_file() and _head(path).startswith((_MCAP, _SQLITE, _ZSTD, _ROS1))


class _WholeReads:
    """Makes a short read an error; the MCAP library would hand back half a message as if whole."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._read = stream.read

    def read(self, length: int) -> bytes:
        data = self._read(length)
        if len(data) < length:
            raise EOFError
        return data


def _whole_reads(stream: IO[bytes]) -> IO[bytes]:
    return cast("IO[bytes]", _WholeReads(stream))


def _start_of_chunk(stream: IO[bytes]) -> Iterator[McapRecord]:
    """Yield the whole records of a chunk that the file ends in, if that is what comes next.

    One chunk may hold a whole run. The MCAP library reads all of a chunk or none.
    """
    with contextlib.suppress(*_DAMAGE):
        opcode, name_length = _CHUNK_HEAD.unpack(stream.read(_CHUNK_HEAD.size))
        if opcode != Opcode.CHUNK:
            return
        compression = stream.read(name_length)
        stream.seek(8, os.SEEK_CUR)  # the length that the records should have had
        if compression == b"zstd":  # which gives up only its whole blocks, of 128 kB
            stream = zstandard.ZstdDecompressor().stream_reader(stream, closefd=False)
        elif compression:
            return
        for record in StreamReader(_whole_reads(stream), skip_magic=True).records:
            if not isinstance(record, (Schema, Channel, Message)):
                return  # past the chunk's end, so its length was damaged and the file is not cut
            yield record


def _open_database(path: Path, stack: contextlib.ExitStack) -> sqlite3.Connection:
    """Open a database so that SQLite writes nothing beside it."""
    logs = [end for end in ("-wal", "-journal") if Path(f"{path}{end}").exists()]
    page = int.from_bytes(_head(path)[16:18], "big")
    size = path.stat().st_size
    torn = size % (65536 if page <= 1 else page)
    address = f"{path.resolve().as_uri()}?immutable=1"
    # Work on a copy in two cases: SQLite writes to the file to recover a crash's logs, and it
    # would read the missing part of an incomplete last page as zeros.
    if logs or torn:
        copy = _scratch(stack) / "copy.db3"
        for end in ("", *logs):
            shutil.copyfile(f"{path}{end}", f"{copy}{end}")
        os.truncate(copy, size - torn)
        address = copy.as_uri()
    return stack.enter_context(contextlib.closing(sqlite3.connect(address, uri=True)))


def _scratch(stack: contextlib.ExitStack) -> Path:
    return Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="stampc-")))


def _head(path: Path) -> bytes:
    try:
        with path.open("rb") as stream:
            return stream.read(18)
    except OSError as error:
        raise BagError(f"{path}: {error.strerror}") from error


def _listed_files(metadata: Path) -> list[str]:
    try:
        information = yaml.safe_load(metadata.read_bytes())["rosbag2_bagfile_information"]
        return [Path(name).name for name in information["relative_file_paths"]]
    except (OSError, yaml.YAMLError, LookupError, TypeError, ValueError, RecursionError):
        return []


def _in_counting_order(name: str) -> list[str | int]:
    """Sort run_2 before run_10."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split("([0-9]+)", name))]
