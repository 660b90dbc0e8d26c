"""A notebook's kernel. It is apart from its client in kernels.py, whose imports it can do without."""

import gc
import os
from pathlib import Path

# Cropping lays each figure out once more, and the book's style leaves no margin to crop.
_UNCROPPED = "--InlineBackend.print_figure_kwargs={'bbox_inches': None}"


def serve(folder: Path, arguments: list[str]) -> None:
    import pandas as pd
    from ipykernel.kernelapp import IPKernelApp

    os.chdir(folder)
    pd.set_option("display.max_columns", 20)  # imported before the kernel, pandas expects a terminal
    gc.freeze()  # or the collector would visit, and so copy, all that was imported
    options = ["--matplotlib=inline", "--HistoryManager.enabled=False", _UNCROPPED]
    IPKernelApp.launch_instance([*arguments, *options], parent_handle=os.getppid())
