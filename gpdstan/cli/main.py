"""The entry point: every failure becomes one line and an exit status."""

import gc
import os
import sys
import warnings

import click

from gpdstan.cli import checking, exporting, following, forecasting, outcomes, tools
from gpdstan.cli.terminal import printable, say
from gpdstan.errors import GpdstanError, GpdstanWarning, ProgramError
from gpdstan.runtime.interrupts import handle_signals
from gpdstan.version import __version__

_FAILED, _INTERRUPTED = 2, 130
# Importing and compiling make many objects and little garbage. Python's default is under 2,000.
_OBJECTS_BETWEEN_COLLECTIONS = 200_000


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="gpdstan")
def cli() -> None:
    """Forecast integer time series that can be negative, with Stan.

    Tables go to standard output, as CSV unless it is a terminal. Everything else goes to
    standard error. Start with: gpdstan forecast FILE
    """


for command in (
    forecasting.forecast,
    forecasting.fit,
    following.update,
    following.anomalies,
    outcomes.score,
    outcomes.alarms,
    outcomes.impact,
    exporting.export,
    exporting.run,
    checking.backtest,
    checking.compare_samplers,
    checking.compare_models,
    tools.read,
    tools.simulate,
    tools.replicate,
    tools.doctor,
):
    cli.add_command(command)


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    say(f"warning: {message}")


def run(arguments: list[str]) -> int:
    """Run a command; return its exit status."""
    with warnings.catch_warnings():
        warnings.simplefilter("default", GpdstanWarning)
        warnings.showwarning = _show_warning
        try:
            return cli.main(arguments, "gpdstan", standalone_mode=False, obj=arguments) or 0
        except click.exceptions.NoArgsIsHelpError as error:
            error.show()
        except click.ClickException as error:
            say(f"error: {error.format_message()}")
        except (click.Abort, KeyboardInterrupt):
            say("interrupted")
            return _INTERRUPTED
        except ProgramError as error:  # stanc points at a place, so its lines are kept
            click.echo("\n".join(map(printable, f"error: {error}".splitlines())), err=True)
        except (GpdstanError, OSError) as error:
            say(f"error: {error}")
        except MemoryError:
            say("error: out of memory: ask for fewer draws or paths, or a shorter series")
        except Exception as error:
            if os.environ.get("GPDSTAN_DEBUG"):
                raise
            say(f"error: unexpected {type(error).__name__}: {error} (GPDSTAN_DEBUG=1 shows where)")
    return _FAILED


def main() -> None:
    """Run the command line of this process."""
    handle_signals()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    status = run(sys.argv[1:])
    gc.freeze()  # or Python spends up to a second collecting numba's objects on its way out
    sys.exit(status)
