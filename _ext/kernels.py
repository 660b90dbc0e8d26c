"""Run a notebook in a kernel of its own, forked from a process that has done the slow imports once."""

import multiprocessing
import os
import secrets
import tempfile
from pathlib import Path

import nbformat
from jupyter_client import AsyncKernelClient
from jupyter_client.connect import write_connection_file
from jupyter_core.utils import run_sync
from kernel_process import serve
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, CellTimeoutError

_POSIX = os.name == "posix"
os.environ.setdefault("PYDEVD_DISABLE_FILE_VALIDATION", "1")  # or the debugger prints a warning
_CONTEXT = multiprocessing.get_context("forkserver" if _POSIX else "spawn")
_CONTEXT.set_forkserver_preload(
    ["ipykernel.kernelapp", "ipykernel.debugger", "matplotlib.pyplot", "pandas", "ruinlib"]
)


async def _run_cells(client: NotebookClient, connection: str) -> None:
    client.kc = AsyncKernelClient(connection_file=connection)
    client.kc.load_connection_file()
    # A busy machine misses heartbeats. A kernel that dies is noticed when its cell times out.
    client.kc.start_channels(hb=False)
    try:
        await client.kc.wait_for_ready(timeout=client.startup_timeout)
        for index, cell in enumerate(client.nb.cells):
            await client.async_execute_cell(cell, index, execution_count=client.code_cells_executed + 1)
    finally:
        client.kc.shutdown()
        client.kc.stop_channels()


def executed(path: Path, timeout: int, formats: list[str]) -> nbformat.NotebookNode | None:
    """The notebook with its outputs, and its figures in these formats. None if it fails."""
    client = NotebookClient(nbformat.read(path, as_version=4), timeout=timeout, record_timing=False)
    with tempfile.TemporaryDirectory() as folder:
        address = {"transport": "ipc", "ip": f"{folder}/k"} if _POSIX else {}
        connection = write_connection_file(f"{folder}/k.json", key=secrets.token_hex().encode(), **address)[0]
        figures = [f"--InlineBackend.figure_formats={kind}" for kind in formats]
        kernel = _CONTEXT.Process(target=serve, args=(path.parent, ["-f", connection, *figures]))
        kernel.start()
        try:
            run_sync(_run_cells)(client, connection)
        except (CellExecutionError, CellTimeoutError):
            return None
        finally:
            kernel.join(timeout=2)
            kernel.kill()
    return client.nb
