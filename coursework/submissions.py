"""From a folder or a zip, as Moodle, Canvas or a lecturer lays it out, to each student's notebooks."""

import contextlib
import io
import re
import time
import unicodedata
import zipfile
import zlib
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path, PurePosixPath

from assignments import recognised
from roster import Roster, same_id

from ruinlib.handout.notebook import Notebook

_LARGEST = 100 * 2**20  # bytes in one file
_MOST_FILES, _DEEPEST = 500, 2  # in a student's own zip, and zips within zips
_MOODLE = re.compile(r"(?P<name>.+?)_(?P<number>\d+)_assignsubmission_")
_CANVAS = re.compile(r"(?P<name>[^_\s]+)_(?:(?:LATE|late)_)?(?P<number>\d+)_\d+_.")
_UNREADABLE = OSError, RuntimeError, EOFError, ValueError, zipfile.BadZipFile, zlib.error


@dataclass(frozen=True)
class File:
    path: tuple[str, ...]
    saved: float
    notebook: Notebook | None = None
    problem: str = ""

    @cached_property
    def assignment(self) -> str | None:
        may_be_one = self.notebook or ".ipynb" in self.path[-1].lower()
        return recognised(self.notebook, self.path[-1]) if may_be_one else None


@dataclass
class Submitter:
    id: str  # from which the numbers follow
    label: str  # in the grade sheet
    files: list[File] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def handed_in(self, assignment: str) -> list[File]:
        """The copy to grade comes first: the one with the fewest blanks, and among those the latest."""

        def rank(file: File) -> tuple[object, ...]:
            blanks = file.notebook.code.count("raise NotImplementedError") if file.notebook else 0
            copy = re.search(r"[(-](\d+)\)?\.ipynb", file.path[-1])
            return bool(file.notebook), -blanks, int(copy[1]) if copy else 0, file.saved, file.path

        return sorted((file for file in self.files if file.assignment == assignment), key=rank, reverse=True)


def _is_litter(path: tuple[str, ...]) -> bool:
    return any(part.startswith(".") or part in ("__MACOSX", "__pycache__") for part in path)


def _files(
    path: tuple[str, ...], size: int, saved: float, read: Callable[[], bytes], depth: int
) -> Iterator[File]:
    path = tuple(unicodedata.normalize("NFC", part) for part in path)
    try:
        if size > _LARGEST:
            raise ValueError(f"it is larger than {_LARGEST >> 20} MB")
        if path[-1].lower().endswith(".zip") and depth < _DEEPEST:
            with zipfile.ZipFile(io.BytesIO(read())) as archive:
                members = archive.infolist()
                if len(members) > _MOST_FILES or sum(member.file_size for member in members) > 2 * _LARGEST:
                    raise ValueError("the zip holds too much")
                yield from _in_zip(archive, path, depth + 1)
        else:
            yield File(path, saved, Notebook.parse(read()))
    except _UNREADABLE as error:
        yield File(path, saved, problem=str(error))


def _in_zip(archive: zipfile.ZipFile, above: tuple[str, ...], depth: int) -> Iterator[File]:
    for member in archive.infolist():
        name = member.filename
        if not member.flag_bits & 0x800:  # many tools write UTF-8 without saying so
            with contextlib.suppress(UnicodeError):
                name = name.encode("cp437").decode("utf-8")
        path = PurePosixPath(name.replace("\\", "/").lstrip("/")).parts
        if path and not member.is_dir() and not _is_litter(path):
            saved = time.mktime((*member.date_time, 0, 0, -1))
            yield from _files(above + path, member.file_size, saved, lambda m=member: archive.read(m), depth)


def _read(submissions: Path, own_output: list[Path]) -> list[File]:
    if submissions.is_dir():
        files = []
        for path in sorted(submissions.rglob("*")):
            parts = path.relative_to(submissions).parts
            ours = any(path.resolve().is_relative_to(output) for output in own_output)
            if path.is_file() and not ours and not _is_litter(parts):
                files += _files(parts, path.stat().st_size, path.stat().st_mtime, path.read_bytes, 0)
        return files
    if not zipfile.is_zipfile(submissions):
        raise SystemExit(f"{submissions} is not a folder or a zip file")
    with zipfile.ZipFile(submissions) as archive:
        return list(_in_zip(archive, (), 0))


def _on_platform(name: str) -> re.Match[str] | None:
    return _MOODLE.match(name) or _CANVAS.match(name)


def _unwrapped(files: list[File], roster: Roster, archive: str) -> list[File]:
    """Drop a folder around the whole class, but not that of a class of one."""
    work = [file for file in files if file.assignment]
    tops = {file.path[0] for file in work}
    if len(tops) != 1 or any(len(file.path) == 1 for file in work) or _on_platform(top := tops.pop()):
        return files
    typed = {file.notebook.typed_id.lower() for file in work if file.notebook and file.notebook.typed_id}
    if top.lower() in typed or roster.with_id(top):
        return files
    below = {file.path[1] for file in work}
    copies = Counter(
        assignment for _, assignment in {(f.path[1], f.assignment) for f in work if len(f.path) > 2}
    )
    known = any(_on_platform(name) or name.lower() in typed or roster.with_id(name) for name in below)
    if known or top == archive or len(typed) > 1 or max(copies.values(), default=0) > 1:
        inside = [replace(file, path=file.path[1:]) for file in files if file.path[0] == top]
        return _unwrapped(inside, roster, "")
    return files


def _typed_id(files: list[File]) -> str | None:
    typed = Counter(file.notebook.typed_id for file in files if file.notebook and file.notebook.typed_id)
    return typed.most_common(1)[0][0] if typed else None


def _owner(file: File) -> tuple[str, str, str]:
    """What kind of thing says whose file this is, the name that it gives, and the platform's number."""
    top = file.path[0]
    if found := _on_platform(top):
        return "platform", found["name"], found["number"]
    if len(file.path) > 1:
        return "folder", re.sub(r"(?i)\.zip$", "", top), ""
    return "loose", _typed_id([file]) or PurePosixPath(top).stem, ""


def _identified(kind: str, name: str, number: str, files: list[File], roster: Roster) -> Submitter:
    typed = _typed_id(files)
    listed = (kind != "platform" and roster.with_id(name)) or roster.called(name, number, typed)
    notes = []
    if not listed and kind == "platform" and (listed := roster.with_id(typed)):
        notes.append(f"{name} is not in the roster by name or number, so the ID in the notebook was used")
    if listed:
        return Submitter(listed.id, listed.id, files, notes)
    notes += ["not in the roster"] * bool(roster.students)
    if kind == "folder" or typed:
        student = name if kind == "folder" else str(typed)
        return Submitter(student, student, files, notes)
    notes.append("no ID was entered, so the numbers are those of the blank handout")
    return Submitter("your-id", f"{name} {number}".strip(), files, notes)


def find(submissions: Path, roster: Roster, own_output: list[Path]) -> list[Submitter]:
    """Everyone who handed something in, and everyone in the roster."""
    groups = defaultdict(list)
    for file in _unwrapped(_read(submissions, own_output), roster, submissions.stem * submissions.is_file()):
        if (owner := _owner(file))[0] != "loose" or file.assignment:
            groups[owner].append(file)
    if submissions.is_dir() and all(kind == "folder" for kind, _, _ in groups):
        for folder in submissions.glob("[!._]*/"):
            if folder.is_dir() and not any(folder.iterdir()):
                groups.setdefault(("folder", folder.name, ""), [])
    claims = defaultdict(list)
    for owner, files in sorted(groups.items()):
        submitter = _identified(*owner, files, roster)
        claims[submitter.label.lower()].append((owner[1], owner[2], submitter))
    found = []
    for claimants in claims.values():
        work = Counter(
            name for *_, each in claimants for name in {file.assignment for file in each.files} - {None}
        )
        # Moodle numbers a student anew for each assignment, so one name may come with several numbers.
        if len({name for name, _, _ in claimants}) == 1 and max(work.values(), default=0) <= 1:
            found.append(
                replace(claimants[0][2], files=[file for *_, each in claimants for file in each.files])
            )
            continue
        everyone = [f"{name} {number}".strip() for name, number, _ in claimants]
        for who, (*_, each) in zip(everyone, claimants, strict=True):
            note = f"the same ID is on the work of {' and '.join(everyone)}"
            found.append(replace(each, label=f"{each.label} ({who})", notes=[*each.notes, note]))
    absent = [each.id for each in roster.students if not any(same_id(each.id, other.id) for other in found)]
    return sorted(found + [Submitter(name, name) for name in absent], key=lambda each: each.label)
