import io
from contextlib import redirect_stdout

import pytest
import typer

from pvrf_sim.cli.shared.terminal import with_plain_errors


def test_a_cp1252_console_gets_what_it_cannot_show_spelt_out():
    console = io.TextIOWrapper(io.BytesIO(), encoding="cp1252")
    with redirect_stdout(console):
        with_plain_errors(lambda: typer.echo("τ ± Δ é 治"))()
    assert console.buffer.getvalue().decode("cp1252").strip() == "tau ± Delta é \\u6cbb"


def test_a_lack_of_memory_is_one_line(capsys):
    with pytest.raises(typer.Exit):
        with_plain_errors(lambda: bytearray(2**62))()
    assert capsys.readouterr().err.startswith("error: out of memory")
