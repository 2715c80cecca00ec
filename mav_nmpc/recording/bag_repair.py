"""Makes readable copies of a bag's files when they are compressed, or were cut short."""

import contextlib
import io
import shutil
import sqlite3
import struct
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import lz4.frame

from mav_nmpc.recording.bag_files import COMPRESSED

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_MCAP_MAGIC = b"\x89MCAP0\r\n"
_FOOTER, _CHUNK, _DATA_END = 0x02, 0x06, 0x0F
_RECORD_HEAD, _CHUNK_HEAD = struct.Struct("<BQ"), struct.Struct("<28xI")


def unpacked(data: bytes) -> bytes:
    """A recorder may compress each message, which only the bag's metadata would have told."""
    return bytes(zstd.decompress(data)) if data[:4] == _ZSTD_MAGIC else data


def has_journal(database: Path) -> bool:
    """Any reader may leave an empty write-ahead log behind."""
    log = Path(f"{database}-wal")
    return log.exists() and log.stat().st_size > 0


def readable_copy(file: Path, scratch: Path) -> tuple[Path, bool]:
    """A file that the reader can open, and whether the original was closed and whole."""
    is_whole = True
    if file.suffix in COMPRESSED:
        with zstd.open(file) as packed, (file := scratch / file.stem).open("wb") as copy:
            is_whole = _copy_all_there_is(packed, copy)
    if file.suffix != ".mcap":
        return (_with_its_journal(file, scratch), False) if has_journal(file) else (file, is_whole)
    with file.open("rb") as source:
        is_mcap = _MCAP_MAGIC.startswith(source.read(len(_MCAP_MAGIC)))
        source.seek(max(file.stat().st_size - len(_MCAP_MAGIC), 1))
        if not is_mcap or source.read() == _MCAP_MAGIC:
            return file, is_whole
        with (closed := scratch / f"closed_{file.name}").open("wb") as copy:
            source.seek(0)
            copy.write(source.read(len(_MCAP_MAGIC)))
            copy.writelines(_whole_records(source, file.stat().st_size))
            copy.write(_RECORD_HEAD.pack(_DATA_END, 4) + bytes(4))
            copy.write(_RECORD_HEAD.pack(_FOOTER, 20) + bytes(20) + _MCAP_MAGIC)
    return closed, False


def _with_its_journal(database: Path, scratch: Path) -> Path:
    """The reader would skip what is still in the write-ahead log."""
    copy = scratch / database.name
    for ending in ("", "-wal"):
        shutil.copyfile(f"{database}{ending}", f"{copy}{ending}")
    with contextlib.closing(sqlite3.connect(copy)) as opened, contextlib.suppress(sqlite3.Error):
        opened.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    return copy


def _copy_all_there_is(source: IO[bytes] | io.BufferedIOBase, target: IO[bytes]) -> bool:
    with contextlib.suppress(EOFError, RuntimeError, zstd.ZstdError):
        shutil.copyfileobj(source, target, 4096)
        return True
    return False


def _whole_records(source: IO[bytes], size: int) -> Iterator[bytes]:
    """The records of an MCAP stream. A chunk that is cut short gives those that are inside it."""
    while len(head := source.read(_RECORD_HEAD.size)) == _RECORD_HEAD.size:
        opcode, length = _RECORD_HEAD.unpack(head)
        if opcode in (0, _DATA_END):
            return
        body = source.read(min(length, size))
        if len(body) == length:
            yield head + body
        elif opcode == _CHUNK and len(body) > _CHUNK_HEAD.size:
            inside = _start_of_chunk(body)
            yield from _whole_records(io.BytesIO(inside), len(inside))


def _start_of_chunk(body: bytes) -> bytes:
    name_ends = _CHUNK_HEAD.size + _CHUNK_HEAD.unpack_from(body)[0]
    compression, packed = body[_CHUNK_HEAD.size : name_ends], io.BytesIO(body[name_ends + 8 :])
    if not compression:
        return packed.getvalue()
    inside = io.BytesIO()
    _copy_all_there_is((lz4.frame.open if compression == b"lz4" else zstd.open)(packed), inside)
    return inside.getvalue()
