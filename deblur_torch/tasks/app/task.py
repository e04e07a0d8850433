"""Start the page's server, on loopback alone."""

import logging
import signal
import socket
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from omegaconf import DictConfig

from ...config.checks import require_above, require_count
from ..console import say

if TYPE_CHECKING:
    import torch

HOST = "127.0.0.1"


def check(cfg: DictConfig) -> None:
    if find_spec("flask") is None:
        raise ValueError("task=app needs Flask: run pip install '.[app]' in the project's folder")
    require_count(0, **{"task.port": cfg.task.port})
    if cfg.task.port > 65535:
        raise ValueError(f"task.port must be at most 65535, got {cfg.task.port}")
    require_count(**{"task.max_tabs": cfg.task.max_tabs})
    require_above(0, **{f"task.{key}": cfg.task[key] for key in ("max_megabytes", "max_megapixels")})


def run(cfg: DictConfig, output: Path, device: "torch.device") -> None:
    from werkzeug.serving import make_server

    from .server import Limits, create_app

    try:
        listener = socket.create_server((HOST, cfg.task.port))
    except OSError as error:
        raise OSError(
            f"cannot listen on port {cfg.task.port} ({error.strerror}): choose another task.port"
        ) from None
    logging.getLogger("werkzeug").setLevel(logging.WARNING)  # its log would hold each tab's secret
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so `kill` leaves no upload on the disk
    with listener:
        limits = Limits(cfg.task.max_megabytes, cfg.task.max_megapixels, cfg.task.max_tabs)
        port, app = listener.getsockname()[1], create_app(device, limits)
        server = make_server(HOST, port, app, True, fd=listener.fileno())
        say(f"Open http://{HOST}:{port} in a browser. Ctrl-C stops the page, and drops what it was given.")
        server.serve_forever()  # returns on Ctrl-C
        app.extensions["tabs"].close()
