import click

from pollcalc.running import Run


@click.command("compile", short_help="Compile the simulators now, and not on their first use.")
def command() -> None:
    """Compile each simulator ahead of its first use, which takes about half a minute in all.

    The results are kept in Numba's cache, for this version and this processor. Run it once after
    installing, or while building an image.

    \b
    Example:
      pollcalc compile
    """
    from polling_core.methods.simulation.kernels import compile_all

    with Run() as run:
        compile_all(run.progress.say)
        run.progress.say("All the simulators are compiled.")
