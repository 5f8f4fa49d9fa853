"""The script that calls cmdstanpy, in a process of its own: ``python worker.py FOLDER``.

cmdstanpy changes logging, the environment and the temporary folder of whoever imports it,
and cannot be told to stop its chains. A separate process contains all that. It reads
request.json in FOLDER and leaves result.npz there. It uses only what 1.3 and 2.x share.
"""

import json
import os
import sys
import threading
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil


def _end_if_orphaned() -> None:
    """Stop the chains if gpdstan is killed outright, which closes this process's input."""
    os.read(sys.stdin.fileno(), 1)
    for child in psutil.Process().children(recursive=True):
        with suppress(psutil.NoSuchProcess):
            child.kill()
    os._exit(1)


def main(folder: Path) -> None:
    """Carry out the request."""
    import cmdstanpy

    cmdstanpy.disable_logging()
    request = json.loads((folder / "request.json").read_text("utf-8"))
    action = request.pop("action")
    if action == "compile":
        cmdstanpy.compile_stan_file(folder / "program.stan")
        return
    model = cmdstanpy.CmdStanModel(exe_file=request.pop("executable"))
    # The default of 6 or 8 digits would blur the importance weights and round large counts.
    request |= {"data": str(folder / "data.json"), "sig_figs": 18}
    if action == "log_density":
        table = model.log_prob(**request)
        names, values = list(table.columns), table.to_numpy()
    else:
        fit = model.sample(**request, output_dir=folder, show_progress=False)
        names, values = list(fit.column_names), fit.draws().swapaxes(0, 1)
    np.savez(folder / "result.npz", names=np.array(names), values=values)


if __name__ == "__main__":
    threading.Thread(target=_end_if_orphaned, daemon=True).start()
    try:
        main(Path(sys.argv[1]))
    except (RuntimeError, ValueError, OSError) as error:
        sys.exit(str(error))
