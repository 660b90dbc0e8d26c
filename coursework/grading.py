"""Marks for a whole class, several notebooks at a time."""

import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass, field

from assignments import source, written_parts
from roster import same_id
from submissions import Submitter
from tqdm import tqdm

from ruinlib.handout.marking import Mark, mark
from ruinlib.handout.notebook import Notebook
from ruinlib.handout.session import Limits


@dataclass
class Result:
    student: str
    assignment: str
    notes: list[str]
    marks: list[Mark] = field(default_factory=list)
    notebook: Notebook | None = None

    @property
    def row(self) -> list[object]:
        """As in the grade sheet."""
        coded = sum(part.points for part in source(self.assignment).parts() if part.visible)
        written = sum(part.points for part in written_parts(self.assignment))
        losses = [f"part {each.part} (-{each.out_of}): {each.reason}" for each in self.marks if each.reason]
        points = sum(each.points for each in self.marks)
        return [
            self.student,
            self.assignment,
            *map(float, (points, coded, written)),
            "; ".join(self.notes + losses),
        ]


def _chosen(submitter: Submitter, assignment: str) -> Result:
    """The notebook to grade, and what there is to say before it is run."""
    copies, notes = submitter.handed_in(assignment), []
    if not copies:
        others = sorted(f"{file.path[-1]}" for file in submitter.files)
        broken = [file for file in submitter.files if file.path[-1].lower().endswith((".zip", ".ipynb"))]
        notes = [f"no {assignment}.ipynb among {others[:20]}" if others else "no file was handed in"]
        notes += [
            f"{file.path[-1]}: {file.problem}" for file in broken[:5] if file.problem and not file.assignment
        ]
    elif not (notebook := copies[0].notebook):
        notes = [f"{copies[0].path[-1]} could not be run: {copies[0].problem}"]
    else:
        if len(copies) > 1:
            notes.append(f"of {len(copies)} copies, {'/'.join(copies[0].path)} was graded")
        if notebook.typed_id and not same_id(notebook.typed_id, submitter.id):
            notes.append(
                f"the ID in the notebook, {notebook.typed_id[:60]}, does not match {submitter.id}, whose numbers were used"
            )
    return Result(
        submitter.label, assignment, notes + submitter.notes, notebook=copies[0].notebook if copies else None
    )


def _marks(notebook: Notebook, assignment: str, student: str, limits: Limits) -> list[Mark]:
    return mark(notebook, source(assignment).parts(), source(assignment).numbers(student), limits)


def grade_all(submitters: list[Submitter], assignments: list[str], limits: Limits, jobs: int) -> list[Result]:
    pairs = [(submitter, _chosen(submitter, name)) for submitter in submitters for name in assignments]
    waiting = [(submitter, result) for submitter, result in pairs if result.notebook]
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    with tqdm(total=len(waiting), desc="grading", unit=" notebooks") as progress:
        # A notebook that takes its marker down with it breaks the pool. The next few are then run alone, to find it.
        alone = 0
        while waiting:
            batch, waiting = (waiting[:1], waiting[1:]) if alone else (waiting, [])
            broken = []
            with ProcessPoolExecutor(min(jobs, len(batch)), multiprocessing.get_context("spawn")) as pool:
                running = {
                    pool.submit(_marks, result.notebook, result.assignment, submitter.id, limits): place
                    for place, (submitter, result) in enumerate(batch)
                }
                try:
                    for future in as_completed(running):
                        result, error = batch[running[future]][1], future.exception()
                        if isinstance(error, BrokenProcessPool) and not alone:
                            broken.append(running[future])
                            continue
                        if error:
                            result.notes.append(f"the notebook could not be run, so mark it by hand: {error}")
                        else:
                            result.marks = future.result()
                        progress.update()
                finally:
                    pool.shutdown(cancel_futures=True)
            waiting = [batch[place] for place in sorted(broken)] + waiting
            alone = jobs if broken else max(alone - 1, 0)
    for submitter, result in pairs:
        lost = any(each.reason for each in result.marks)
        if lost and result.notebook and not result.notebook.typed_id and submitter.id != "your-id":
            result.notes.append(f"the notebook has no ID to match {submitter.id}, whose numbers were used")
    return [result for _, result in pairs]
