"""The server: on 127.0.0.1 only, for its own page only, in a thread of its own."""

from __future__ import annotations

import asyncio
import atexit
import tempfile
import threading
import time
from concurrent.futures import Future
from pathlib import Path
from typing import Any

from bokeh.application import Application
from bokeh.application.handlers import FunctionHandler
from bokeh.resources import Resources
from bokeh.server.server import BaseServer
from bokeh.server.tornado import BokehTornado
from bokeh.server.views.static_handler import StaticHandler
from tornado.httpserver import HTTPServer
from tornado.ioloop import IOLoop
from tornado.netutil import bind_sockets
from tornado.web import ErrorHandler, OutputTransform, StaticFileHandler

import traitleap as tl
from traitleap.explorer.page import Page

ADDRESS = "127.0.0.1"
NOTEBOOK_HEIGHT = 720  # pixels
CLOSED_TAB_MS = 5000  # between looks for tabs that have gone, whose workers are then ended
# The browser itself then refuses to fetch anything from elsewhere. Bokeh compiles its callbacks with eval.
POLICY = "default-src 'self' 'unsafe-inline' 'unsafe-eval' data: blob:"


class _WithPolicy(OutputTransform):
    def transform_first_chunk(self, status_code: int, headers: Any, chunk: bytes, finishing: bool) -> Any:
        headers["Content-Security-Policy"], headers["X-Content-Type-Options"] = POLICY, "nosniff"
        return status_code, headers, chunk


class _Guarded(BokehTornado):
    """Another Host is a foreign name that was made to point here, and another Origin is a foreign page."""

    def __init__(self, application: Application, port: int, downloads: str) -> None:
        self._hosts = [f"{name}:{port}" for name in (ADDRESS, "localhost")]
        super().__init__(
            application,
            extra_websocket_origins=self._hosts,
            extra_patterns=[("/downloads/(.*)", StaticFileHandler, {"path": downloads})],
            check_unused_sessions_milliseconds=CLOSED_TAB_MS,
            unused_session_lifetime_milliseconds=4 * CLOSED_TAB_MS,
            ico_path="none",
        )
        self.add_transform(_WithPolicy)

    def find_handler(self, request: Any, **more: Any) -> Any:
        host, origin = request.headers.get("Host"), request.headers.get("Origin")
        if host not in self._hosts or origin not in (None, f"http://{host}"):
            return self.get_handler_delegate(request, ErrorHandler, {"status_code": 403})
        return super().find_handler(request, **more)

    def resources(self, absolute_url: Any = None) -> Resources:
        """Bokeh's own files, from here, whatever its settings say."""
        return Resources(
            "server", root_url="/", path_versioner=StaticHandler.append_version, components=["bokeh", "bokeh-widgets"]
        )

    def log_request(self, handler: Any) -> None:
        """The terminal is for the user's own messages."""


class Explorer:
    """A running explorer. A notebook shows it as the page."""

    def __init__(self, text: str, name: str, folder: Path, port: int) -> None:
        try:
            sockets = bind_sockets(port, ADDRESS)
        except (OSError, OverflowError) as error:
            cause = getattr(error, "strerror", None) or error
            raise tl.InputError(f"cannot listen on port {port}: {cause}; give another, or none") from None
        self.port = sockets[0].getsockname()[1]
        self.url = f"http://{ADDRESS}:{self.port}/"
        self.pages: set[Page] = set()  # one for each open tab
        self._text, self._name, self._folder = text, name, folder
        self._downloads = tempfile.TemporaryDirectory(prefix="traitleap-explorer-")
        started: Future[Any] = Future()
        self._thread = threading.Thread(target=lambda: asyncio.run(self._serve(sockets, started)), daemon=True)
        self._thread.start()
        self._stop = started.result()
        atexit.register(self.close)

    async def _serve(self, sockets: list[Any], started: Future[Any]) -> None:
        try:
            application = _Guarded(Application(FunctionHandler(self._open)), self.port, self._downloads.name)
            http = HTTPServer(application)
            http.add_sockets(sockets)
            server = BaseServer(IOLoop.current(), application, http)
            server.start()
        except Exception as error:
            return started.set_exception(error)
        loop, stopping = asyncio.get_running_loop(), asyncio.Event()
        started.set_result(lambda: loop.call_soon_threadsafe(stopping.set))
        await stopping.wait()
        for page in self.pages:
            page.close()
        server.stop()

    def _open(self, document: Any) -> None:
        def close(context: Any) -> None:
            self.pages.discard(page)
            page.close()

        self.pages.add(page := Page(document, self._text, self._name, self._folder, Path(self._downloads.name)))
        document.on_session_destroyed(close)

    def wait(self) -> None:
        """Until it is closed, or Ctrl-C."""
        # Not by joining: once Ctrl-C has interrupted that, Python 3.11 takes the thread for ended.
        while self._thread.is_alive():
            time.sleep(0.2)

    def close(self) -> None:
        """Stop serving, and end all workers."""
        atexit.unregister(self.close)
        if self._thread.is_alive():
            self._stop()
            self._thread.join()
        self._downloads.cleanup()

    def __enter__(self) -> Explorer:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Explorer at {self.url}>"

    def _repr_html_(self) -> str:
        style = f"width: 100%; height: {NOTEBOOK_HEIGHT}px; border: 0"
        frame = f'<iframe src="{self.url}" allow="clipboard-write" style="{style}"></iframe>'
        return f'{frame}<a href="{self.url}" target="_blank">Open the explorer in a tab of its own</a>'
