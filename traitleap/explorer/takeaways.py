"""The downloads of one session, and the recipe that repeats its run."""

import secrets
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

from traitleap.explorer.jobs import saving
from traitleap.explorer.jobs.saving import Recipe
from traitleap.explorer.session import Session
from traitleap.explorer.workers import Reply, Worker


class Takeaways:
    """The run is paused for them, so that the recipe and the file are of the same moment."""

    def __init__(self, session: Session, downloads: Path) -> None:
        self._session, self.folder = session, downloads / secrets.token_urlsafe()
        self.recipe: Recipe | None = None
        self.file: Path | None = None  # the latest
        self._moment: Any = None  # of the recipe
        self._waiting: Callable[[], None] | None = None

    def keep_up(self, shows_recipe: bool) -> None:
        session = self._session
        if not session.has_model:
            return
        moment = session.setup, session.history, session.history.time
        if self.recipe and moment != self._moment:
            self._take_recipe(Reply(None, "", []))
        if session.is_at_rest and session.has_run:
            if shows_recipe and moment != self._moment:
                self._moment = moment
                session.live_worker.ask("", "writing the command", self._take_recipe, saving.recipe)
            if save := self._waiting:
                self._waiting = None
                save()

    def _take_recipe(self, reply: Reply) -> None:
        self.recipe = reply.value
        self._session.changed("recipe")

    def save_run(self) -> None:
        self._at_rest("writing the run", saving.run_file)

    def save_figures(self) -> None:
        session = self._session
        answers = session.theory.current(session.outline, session.setup)
        self._at_rest("drawing the figures", saving.figures, {name: x.dataset for name, x in answers.items()})

    def save_model(self) -> None:
        session = self._session
        self._save(session.text_worker, "writing the model", saving.model_file, session.setup, session.text)

    def _at_rest(self, *job: Any) -> None:
        session = self._session
        session.play(False)
        if session.has_run or not session.is_at_rest:
            self._waiting = lambda: self._save(session.live_worker, *job)
        else:
            session.alert("action", "There is no run to save.")

    def _save(self, worker: Worker, title: str, job: Callable[..., Path], *arguments: Any) -> None:
        def receive(reply: Reply) -> None:
            self._session.alert("action", reply.error)
            if not reply.error:
                self.file = reply.value
                self._session.changed("download")

        self.folder.mkdir(exist_ok=True)
        worker.ask("", title, receive, job, self.folder, *arguments)

    def close(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)
