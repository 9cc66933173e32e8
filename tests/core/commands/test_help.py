from importlib import import_module

import pytest

from cuemark.cli import main


@pytest.mark.parametrize("command", ["keygen", "mark", "scan"])
def test_help_shows_the_example_line_by_line_before_the_options(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    opening = capsys.readouterr().out.partition("\noptions:")[0].splitlines()
    for line in import_module(f"cuemark.commands.{command}").EXAMPLE.splitlines():
        assert f"  {line}" in opening
