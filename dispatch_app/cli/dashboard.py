"""`dispatch dashboard`."""

from __future__ import annotations

import argparse
import errno
import logging
import socket

from dispatch_app.cli import common
from grids.errors import InputError

HOST = "127.0.0.1"


def register(commands: common.Commands) -> None:
    parser = common.add_command(commands, "dashboard", dashboard)
    common.add_grid(parser)
    about = "0 takes any free one (default: 8050)"
    parser.add_argument("--port", metavar="N", type=int, default=8050, help=about)


def dashboard(args: argparse.Namespace) -> None:
    """Serve the dashboard on this computer."""
    with _listen(args.port) as listener:
        print(f"Solving {args.grid} (the first run also compiles the solver) …", flush=True)
        import waitress

        from dispatch_app.dashboard import limits
        from dispatch_app.dashboard.server import create_app

        app = create_app(args.grid, args.profiles)
        logging.getLogger("waitress.queue").setLevel(logging.ERROR)  # a page asks in bursts
        address = f"http://{HOST}:{listener.getsockname()[1]}"
        print(f"The dashboard is at {address} (Ctrl-C stops it)", flush=True)
        # Base64 adds a third. A file a little too large still gets an explanation.
        most = 2 * limits.UPLOAD_BYTES
        waitress.serve(app.server, sockets=[listener], threads=6, max_request_body_size=most)


def _listen(port: int) -> socket.socket:
    if port not in range(2**16):
        raise InputError(f"--port must be from 0 to 65535, not {port}.")
    try:
        return socket.create_server((HOST, port))
    except OSError as error:
        fault = "is taken" if error.errno == errno.EADDRINUSE else f"is closed ({error.strerror})"
        raise InputError(f"Port {port} {fault}. Choose another with --port.") from None
