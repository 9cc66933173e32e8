"""An audit of one mark tells a service nothing of any other in the same text."""

import json

import pytest
from cuemark.audit import Settings, Trusted, audit, verify
from cuemark.audit.evidence.bundle import Bundle

from cuemark import CuemarkError, Key
from cuemark.characters import USABLE
from tests.prose import prose, write_jsonl

TESTS = [
    Settings(max_queries=6),
    Settings("ranking", challenges=1),
    Settings("stepwise", samples=1),
]


def key_of(scheme):
    return Key.for_experiment(f"a {scheme} mark", scheme, 2)


@pytest.mark.parametrize("settings", TESTS, ids=lambda each: each.test)
@pytest.mark.parametrize(
    ("own", "other"), [("default", "dense"), ("dense", "default"), ("default", "paper")]
)
def test_no_prompt_holds_a_character_of_the_other_mark(tmp_path, settings, own, other):
    key, heard = key_of(own), []
    # Their places differ, so each mark's characters can be merged into the same visible text.
    text = merged(*(each.watermark.mark(prose(400)) for each in (key, key_of(other))))
    marked = write_jsonl(tmp_path / "marked.jsonl", [text])
    audit(marked, key, lambda prompt: heard.append(prompt) or "?", tmp_path / "out", settings)
    assert set(key.scheme.alphabet) & set("".join(heard))
    assert USABLE & set("".join(heard)) <= set(key.scheme.characters)
    checks = verify(tmp_path / "out", Trusted(marked=marked)).checks
    assert {each.status for each in checks if each.name in ("prompts", "source")} == {"passed"}


def merged(first, second):
    out, rest = [], list(second[::-1])
    for character in first:
        if character not in USABLE:
            while rest[-1] in USABLE:
                out.append(rest.pop())
            rest.pop()
        out.append(character)
    return "".join(out)


@pytest.mark.parametrize("spelled", [str, ascii])
def test_another_mark_in_the_instruction_is_refused(key, tmp_path, spelled):
    settings = Settings(api="chat", instruction=spelled(key_of("dense").watermark.reply[0]))
    with pytest.raises(CuemarkError, match="the instruction holds mark characters"):
        audit([key.watermark.mark(prose())], key, str, tmp_path, settings)


def test_verify_fails_a_prompt_that_holds_another_mark(key, tmp_path):
    audit([key.watermark.mark(prose())], key, str, tmp_path, TESTS[0])
    bundle = Bundle(tmp_path)
    plan = bundle.read_plan()
    (challenge, *_) = plan["challenges"]
    challenge["prompt"] = f"a{key_of('dense').watermark.reply[0]} {challenge['prompt']}"
    bundle.plan.write_text(json.dumps(plan))
    prompts = next(each for each in verify(tmp_path).checks if each.name == "prompts")
    assert (prompts.status, "another mark" in prompts.detail) == ("failed", True)
