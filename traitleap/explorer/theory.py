"""Keeping the theory's answers in step with the sliders and with the evolving population."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from traitleap.explorer.jobs import analyses
from traitleap.explorer.jobs.analyses import Answer, Range
from traitleap.explorer.jobs.outlines import Outline
from traitleap.explorer.jobs.setups import Census, Setup
from traitleap.explorer.workers import Reply, Worker

DRIFT = 0.01  # of a trait's range, by which the population may evolve before an answer is worked out again
VIEWS = ("bifurcations", "invasibility", "landscape")
TITLES = {
    "attractors": "finding the attractors",
    "prediction": "predicting evolution",
    "bifurcations": "following the branches",
    "invasibility": "computing the invasibility plot",
    "landscape": "computing the fitness landscape",
}


class Question(NamedTuple):
    """Another `subject` makes the old answer wrong. Other `traits` only make it old, so it stays until replaced."""

    subject: Any
    traits: list[tuple[str, float]]
    arguments: tuple[Any, ...]


@dataclass
class Finding:
    question: Question
    answer: Answer | None = None
    error: str = ""
    traits: tuple[tuple[str, float], ...] = ()  # at which it holds


class Theory:
    def __init__(self, changed: Callable[[str], None]) -> None:
        self._changed = changed
        # The chosen diagram has its own worker, so that it need not wait for the others.
        self.workers = Worker("predict"), Worker("pip")
        self.findings: dict[str, Finding] = {}
        self._traits: dict[str, float] = {}
        self.view: tuple[str, Range] | None = None  # the diagram that is shown, and its range

    def answer(self, topic: str) -> Answer | None:
        return self.findings[topic].answer if topic in self.findings else None

    def forget(self) -> None:
        self.view = None
        for topic in list(self.findings):
            self._drop(topic)

    def keep_up(self, outline: Outline, setup: Setup, census: Census | None, values: dict[str, float]) -> None:
        """`values` are those of the sliders."""
        questions = self._questions(outline, replace(setup, entries=()), census, values)
        for topic in [x for x in self.findings if x not in questions and self._worker(x).is_busy(x)]:
            self._drop(topic)
        for topic, question in questions.items():
            old, worker = self.findings.get(topic), self._worker(topic)
            if old and old.question.subject != question.subject:
                self._drop(topic)
            elif old and (worker.is_busy(topic) or _are_near(old.question.traits, question.traits, outline)):
                continue
            self.findings.setdefault(topic, Finding(question)).question = question
            worker.ask(topic, TITLES[topic], self._receiver(topic), getattr(analyses, topic), *question.arguments)

    def current(self, outline: Outline, setup: Setup) -> dict[str, Answer]:
        """The answers that hold for the present sliders, though their diagram may not be on view."""
        found = {}
        for topic, finding in self.findings.items():
            over = finding.question.subject[-1]
            if finding.answer and finding.question.subject == _subject(outline, setup, topic, over):
                found[topic] = finding.answer
        return found

    def _questions(
        self, outline: Outline, setup: Setup, census: Census | None, values: dict[str, float]
    ) -> dict[str, Question]:
        # A species that has died out keeps its last traits.
        traits = self._traits = self._traits | census.traits(outline.evolving) if census and census.time else {}
        held = [(label, (values | traits)[label]) for label in outline.evolving]
        questions = {"attractors": Question(_subject(outline, setup, "attractors"), held, (setup, traits))}
        if outline.traits:
            questions = {"prediction": Question(_subject(outline, setup, "prediction"), [], (setup,))} | questions
        if self.view:
            topic, over = self.view
            subject = _subject(outline, setup, topic, over)
            if topic != "landscape":
                others = {label: x for label, x in traits.items() if label != over[0]}
                questions[topic] = Question(subject, [x for x in held if x[0] != over[0]], (setup, others, over))
            elif census:
                residents = [pair for morph in census.morphs for pair in morph["traits"].items()]
                alive = tuple(dict.fromkeys(morph["species"] for morph in census.morphs))
                residents += [(name, 0.0) for name in alive]
                questions[topic] = Question(subject, residents, (setup, census.morphs, over))
        return questions

    def _worker(self, topic: str) -> Worker:
        return self.workers[topic in VIEWS]

    def _drop(self, topic: str) -> None:
        self._worker(topic).cancel(topic)
        del self.findings[topic]
        self._changed(topic)

    def _receiver(self, topic: str) -> Callable[[Reply], None]:
        def receive(reply: Reply) -> None:
            finding = self.findings[topic]
            finding.answer, finding.error, finding.traits = reply.value, reply.error, tuple(finding.question.traits)
            self._changed(topic)

        return receive


def _subject(outline: Outline, setup: Setup, topic: str, over: Range | None = None) -> tuple[Any, ...]:
    """A diagram does not depend on the present value along its own axis."""
    values = outline.values | setup.changes | setup.moves
    varied = over[0] if over and topic != "landscape" else None
    return {name: x for name, x in values.items() if name != varied}, over


def _are_near(old: list[tuple[str, float]], new: list[tuple[str, float]], outline: Outline) -> bool:
    if [name for name, _ in old] != [name for name, _ in new]:
        return False
    ranges = (outline.ranges.get(name) for name, _ in new)
    reaches = (DRIFT * (x.high - x.low) if x else math.inf for x in ranges)
    return all(abs(a[1] - b[1]) <= reach for a, b, reach in zip(old, new, reaches, strict=True))
