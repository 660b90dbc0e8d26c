"""Who is in the class: a plain list, a Moodle grading worksheet, or a Canvas gradebook."""

import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path

from tables import Row, read_table

# In order of preference. Canvas calls its own number "ID", and the name "Student".
_IDS = ("student_id", "id_number", "sis_user_id", "student_number", "id", "student", "username")
_NAMES = ("name", "full_name", "student_name", "student")


@dataclass(frozen=True)
class Student:
    id: str
    name: str = ""
    number: str = ""  # the platform's own


def same_id(first: str, second: str) -> bool:
    return first.strip().lower() == second.strip().lower()


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", name).casefold())


def _spellings(name: str) -> set[str]:
    """With each word first in turn: one platform puts the surname first, and the other last."""
    words = re.split(r"[\s,]+", name)
    return {_letters("".join(words[k:] + words[:k])) for k in range(len(words))} - {""}


def _student(row: Row) -> Student:
    key = next(column for column in _IDS if column in row)
    name = next((row[column] for column in _NAMES if column in row and column != key), "")
    name = name or f"{row.get('first_name', '')} {row.get('last_name') or row.get('surname', '')}".strip()
    number = row.get("identifier") or (row.get("id", "") if key != "id" else "")
    return Student(row[key], name, re.sub(r"\D", "", number))


@dataclass(frozen=True)
class Roster:
    students: tuple[Student, ...] = ()

    @classmethod
    def read(cls, path: Path) -> "Roster":
        students: dict[str, Student] = {}
        for line, row in read_table(path, lambda names: bool(set(names) & set(_IDS)), "id, and perhaps name"):
            student = _student(row)
            if not student.id and student.name not in ("", "Points Possible", "Student, Test"):
                raise SystemExit(f"{path}, line {line}: {student.name} has no ID")
            if student.id and students.setdefault(student.id.lower(), student) != student:
                raise SystemExit(f"{path}, line {line}: the ID {student.id} is there twice")
        if not students:
            raise SystemExit(f"{path} lists no student")
        return cls(tuple(students.values()))

    def with_id(self, text: str | None) -> Student | None:
        return next((student for student in self.students if text and same_id(student.id, text)), None)

    def called(self, name: str, number: str, typed: str | None) -> Student | None:
        """By the platform's number, or else by name. Between namesakes, the ID in the notebook decides."""
        found = [student for student in self.students if number and student.number == number]
        found = found or [student for student in self.students if _letters(name) in _spellings(student.name)]
        if len(found) > 1:
            found = [student for student in found if typed and same_id(student.id, typed)]
        return found[0] if found else None
