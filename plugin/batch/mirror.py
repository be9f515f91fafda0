"""The output folder: what is current in it, and changing it so that a kill does no harm."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from precontour.batch.lock import locked
from precontour.batch.records import SUFFIX, Record, digest, file_digest, read_record, record_name
from precontour.batch.sources import SUMMARY, Identity, Source, identity
from precontour.core.errors import InputError
from precontour.gcode_io.atomic import DRAFT_SUFFIX, drafting, write_atomically
from precontour.staging import Product

RECORDS = ".precontour"
STALE = ".stale"


class Mirror:
    def __init__(self, folder: Path, sources: Sequence[Source], others: Iterable[Path]) -> None:
        """`others` are further inputs. Nothing is written until `opened`."""
        self.folder = folder
        self.summaries = [folder / f"{SUMMARY}.json", folder / f"{SUMMARY}.csv"]
        self._inputs: set[Identity] = {*map(identity, [*others, *(s.path for s in sources)])}
        self._records: dict[str, Record] = {}
        self._taken = {_key(path) for path in self.summaries}  # the results of this batch
        for path in (*self.summaries, *(self.path(s, s.output) for s in sources)):
            self._spare_inputs(path)

    @contextmanager
    def opened(self) -> Iterator[None]:
        records = self.folder / RECORDS
        records.mkdir(parents=True, exist_ok=True)
        with locked(records / "lock", self.folder):
            found = map(read_record, records.glob(f"*{SUFFIX}"))
            self._records = {record.source: record for record in found if record}
            for draft in self.folder.rglob(f".*{DRAFT_SUFFIX}"):  # left by a kill
                with suppress(OSError):
                    draft.unlink()
            yield

    def path(self, source: Source, file: str) -> Path:
        return self.folder / source.name.parent / file

    def current(self, source: Source, fingerprint: str) -> Record | None:
        """The record, if the files are what converting again would write."""
        record = self._record(source)
        paths = {self.path(source, name): value for name, value in record.files.items()}
        if record.fingerprint != fingerprint or not paths:
            return None
        if any(file_digest(path) != value for path, value in paths.items()):
            return None
        self._taken.update(map(_key, paths))
        return record

    def publish(self, source: Source, fingerprint: str, product: Product) -> Record:
        name = str(source.name)
        files = {file: digest(data) for file, data in product.files.items()}
        paths = {file: self.path(source, file) for file in files}
        for path in paths.values():
            self._spare_inputs(path)
            if _key(path) in self._taken:
                cause = f"another output of this batch is named {path.name}"
                raise InputError(cause, "Rename the program", name)
            if path.is_symlink():  # nothing outside the folder is written
                path.rename(_stale_name(path))
        owned = self._owned(source)
        with drafting(self.path(source, source.output)) as drafts:
            for file, path in paths.items():
                drafts.add(path).write_bytes(product.files[file])
            for file, path in paths.items():
                if file not in owned and file_digest(path) not in (None, files[file]):
                    path.rename(_stale_name(path))  # no batch wrote it, so it is not ours to lose
            # The new names are claimed first, so that the run after a kill can clear them away.
            self._save(Record(name, {**owned, **files}))
            if len({*owned, *files}) > 1:  # and the old files go first, so two results never mix
                for file in owned:
                    self.path(source, file).unlink()
        self._taken.update(map(_key, paths.values()))
        return self._save(Record(name, files, fingerprint, product.result.as_dict()))

    def withdraw(self, source: Source) -> list[str]:
        """Rename the outputs of a program that now fails. Returns the names they now have."""
        kept = {}
        for file, value in self._owned(source).items():
            path = self.path(source, file)
            kept[file if path.suffix == STALE else path.rename(_stale_name(path)).name] = value
        if str(source.name) in self._records:
            self._save(Record(str(source.name), kept))
        return list(kept)

    def strays(self, sources: Sequence[Source]) -> list[str]:
        """Programs of earlier batches that are not in this one, but still have outputs here."""
        absent = self._records.keys() - {str(source.name) for source in sources}
        return sorted(
            name
            for name in absent
            if any(
                self._is_spare((self.folder / name).parent / file)
                for file in self._records[name].files
            )
        )

    def summarize(self, contents: Sequence[bytes]) -> None:
        for path, data in zip(self.summaries, contents, strict=True):
            if file_digest(path) != digest(data):
                write_atomically(path, data)

    def _record(self, source: Source) -> Record:
        return self._records.get(str(source.name)) or Record(str(source.name), {})

    def _owned(self, source: Source) -> Mapping[str, str]:
        files = self._record(source).files
        return {file: files[file] for file in files if self._is_spare(self.path(source, file))}

    def _is_spare(self, path: Path) -> bool:
        return path.is_file() and _key(path) not in self._taken and not self._is_input(path)

    def _is_input(self, path: Path) -> bool:
        return identity(path) in self._inputs

    def _spare_inputs(self, path: Path) -> None:
        if self._is_input(path):
            raise InputError("the output would overwrite an input", "Choose another folder", path)

    def _save(self, record: Record) -> Record:
        if record != self._records.get(record.source):
            for summary in self.summaries:  # they no longer describe the folder
                summary.unlink(missing_ok=True)
            write_atomically(self.folder / RECORDS / record_name(record.source), record.encoded())
            self._records[record.source] = record
        return record


def _key(path: Path) -> str:
    return os.path.normcase(path)


def _stale_name(path: Path) -> Path:
    names = (Path(f"{path}{STALE}" if n == 1 else f"{path}.{n}{STALE}") for n in count(1))
    return next(name for name in names if not os.path.lexists(name))
