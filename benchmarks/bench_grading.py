"""A class of 100 hands in each assignment in turn, as a Canvas download. One notebook in twenty never ends."""

import csv
import subprocess
import sys
import tempfile
import time
import zipfile
from pathlib import Path

COURSE = Path(__file__).parents[1] / "coursework"
STUDENTS, TIMEOUT = 100, 20

for source in sorted(COURSE.glob("source/*/*.ipynb")):
    if sys.argv[1:] and source.stem[0] not in sys.argv[1:]:
        continue
    with tempfile.TemporaryDirectory() as folder:
        download, grades, solved = (
            Path(folder, "class.zip"),
            Path(folder, "grades.csv"),
            source.read_text("utf-8"),
        )
        with zipfile.ZipFile(download, "w") as archive:
            for k in range(STUDENTS):
                text = solved.replace("your-id", f"s{k}")
                if k % 20 == 0:
                    text = text.replace("### BEGIN SOLUTION", "while True: pass", 1)
                archive.writestr(f"student{k}_{k}_{k}_{source.name}", text)
        start = time.perf_counter()
        command = COURSE / "course.py", "grade", download, grades, "--timeout", str(TIMEOUT)
        subprocess.run([sys.executable, *command], check=True, capture_output=True)
        seconds = time.perf_counter() - start
        with grades.open(encoding="utf-8-sig") as file:
            full = sum(row["automatic"] == row["automatic_out_of"] for row in csv.DictReader(file))
    print(f"{source.stem:25} {seconds:5.0f} s; {full} of {STUDENTS} have full marks", flush=True)
