import re
import shlex

import pytest

from cuemark import cli

ACTIONS = {
    "probe": "write read page",
    "issuer": "init request grant accept witness export head check space",
}
COMMANDS = [
    "",
    *cli._COMMANDS,
    *(f"{command} {action}" for command, actions in ACTIONS.items() for action in actions.split()),
]


def help_of(command, capsys):
    with pytest.raises(SystemExit):
        cli.main([*command.split(), "--help"])
    return capsys.readouterr().out


@pytest.mark.parametrize("command", COMMANDS)
def test_help_opens_with_examples_that_parse(command, capsys):
    first_screen = "\n".join(help_of(command, capsys).splitlines()[:10])
    examples = re.findall(r"^  cuemark (.*)", first_screen, re.MULTILINE)
    assert any(example.startswith(command) for example in examples)
    for example in examples:
        assert callable(cli._parse(shlex.split(example)).run)


@pytest.mark.parametrize(
    ("command", "usage"),
    [
        ("audit", "--key NAME.key --model MODEL [-o DIR] [options] MARKED"),
        ("stamp", "(--authority URL | --request | --answer ANSWER.tsr) [options] FILE [FILE ...]"),
        ("issuer grant", "-o FILE [options] DIR REQUEST"),
    ],
)
def test_the_usage_names_only_what_is_required(command, usage, capsys):
    shown = help_of(command, capsys).partition("\n\n")[0]
    assert " ".join(shown.split()) == f"usage: cuemark {command} {usage}"
