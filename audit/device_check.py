"""`cuemark check-device`: does a GPU give the answers that the CPU gives?"""

import argparse
import operator
import os
import statistics
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

from cuemark import CuemarkError, Scheme
from cuemark.errors import needs_extra

from .models import loading
from .models.forks import log_probabilities
from .models.interface import Answer, Deliver, Request, Sampling, View
from .models.local import LocalModel

with needs_extra("audit", "a local model"):
    import peft
    import tokenizers
    import torch
    import transformers

EXAMPLE = "cuemark check-device\ncuemark check-device --device cuda:1 --dtype float16"

_SCHEME = Scheme.load("default")
# Of unequal lengths, so that generating pads them.
_OPENINGS = ("The ferry left at dawn", "Nobody on the quay had seen the pilot since Tuesday", "Fog")
# The root mean square of the differences, as a share of how much the scores vary.
_TOLERANCE = {"float32": 0.005, "bfloat16": 0.15, "float16": 0.05}


class Comparison(NamedTuple):
    what: str
    difference: float
    allowed: float

    @property
    def passed(self) -> bool:
        return self.difference <= self.allowed


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--device", help="default: every GPU, else MPS, else the CPU")
    add("--dtype", choices=loading.DTYPES, help="default: float32, and what an audit would use")


def run(args: argparse.Namespace) -> int:
    device = args.device or loading.best_device()
    loading.check_device(device)
    dtypes = [args.dtype] if args.dtype else sorted({"float32", loading.audit_dtype(device)})
    failures = 0
    with tempfile.TemporaryDirectory() as scratch:
        adapter = _write_random_adapter(Path(scratch))
        reference = LocalModel(adapter, device="cpu", dtype="float32")
        for dtype in dtypes:
            model = LocalModel(adapter, device=device, dtype=dtype)
            places = sorted({str(each.device) for each in model.network.parameters()})
            print(f"{dtype} on {', '.join(places)}, against float32 on the CPU:")
            for each in _compare(model, reference):
                failures += not each.passed
                print(
                    f"  {'passed' if each.passed else 'FAILED'}  {each.what}: "
                    f"off by {each.difference:.2%}, and {each.allowed:.1%} is allowed"
                )
    if failures:
        print("this device gives other answers than the CPU: audit with --device cpu")
    elif device == "cpu":
        print("only the CPU was checked, against itself")
    return 1 if failures else 0


def _write_random_adapter(folder: Path) -> Path:
    """A tiny base with enough layers to be spread over every GPU, and an adapter for it."""
    backend = tokenizers.ByteLevelBPETokenizer()
    backend.train_from_iterator(_OPENINGS, special_tokens=["<end>"], show_progress=False)
    tokenizer = transformers.PreTrainedTokenizerFast(  # type: ignore[no-untyped-call]
        tokenizer_object=tokenizers.Tokenizer.from_str(backend.to_str()), eos_token="<end>"
    )
    config: Any = transformers.AutoConfig.for_model(
        "llama",
        vocab_size=len(tokenizer),
        hidden_size=64,
        intermediate_size=128,
        num_hidden_layers=max(2, 2 * torch.cuda.device_count()),
        num_attention_heads=4,
        num_key_value_heads=2,
        # Large weights make each score depend on the whole prompt, so that a fault shows.
        initializer_range=0.1,
        bos_token_id=None,
        eos_token_id=tokenizer.eos_token_id,
    )
    torch.manual_seed(0)
    transformers.logging.disable_progress_bar()  # type: ignore[no-untyped-call]
    network = transformers.LlamaForCausalLM(config)
    network.save_pretrained(folder / "base")
    tokenizer.save_pretrained(folder / "base")
    network.name_or_path = str(folder / "base")
    lora = peft.LoraConfig(target_modules="all-linear", lora_alpha=2, init_lora_weights=False)
    peft.get_peft_model(network, lora).save_pretrained(str(folder / "adapter"))
    return folder / "adapter"


def _compare(model: LocalModel, reference: LocalModel) -> Iterator[Comparison]:
    allowed = _TOLERANCE[model.dtype]
    for what, of_base in (("an adapter's scores", False), ("its base's scores", True)):
        found, wanted = (_scores(each, of_base) for each in (model, reference))
        yield Comparison(what, _difference(found, wanted), allowed)
    # Whitening magnifies rounding.
    (found, found_sequels), (wanted, wanted_sequels) = _readings(model), _readings(reference)
    yield Comparison("the reading of its weights", _difference(found, wanted), 3 * allowed)
    # Gradients are taken in 16 bits wherever the device has them.
    difference, in_16_bits = _difference(found_sequels, wanted_sequels), _TOLERANCE["bfloat16"]
    yield Comparison("the reading of sequels", difference, 3 * in_16_bits)
    found_texts, wanted_texts = _texts(model), _texts(reference)
    # In half precision a draw often falls the other way, and all that follows differs.
    if model.dtype == "float32":
        differing = statistics.fmean(map(str.__ne__, found_texts, wanted_texts))
        yield Comparison("sampled texts", differing, 1 / len(_OPENINGS))


def _difference(found: Sequence[float], wanted: Sequence[float]) -> float:
    squares = [(one - other) ** 2 for one, other in zip(found, wanted, strict=True)]
    return float(statistics.fmean(squares) ** 0.5 / statistics.pstdev(wanted))


def _scores(model: LocalModel, of_base: bool) -> list[float]:
    """The prompts grow as those of the stepwise test do, so that cached tokens are used again."""
    alphabet, score = _SCHEME.alphabet, model.score_control if of_base else model.score
    return [
        logarithm
        for shown in range(3)
        for answer in _answers(
            lambda requests, deliver: score(requests, alphabet, Sampling(), deliver),
            _SCHEME.guard + alphabet[:shown],
        )
        for logarithm in log_probabilities(answer.forks, alphabet)
    ]


def _readings(model: LocalModel) -> tuple[list[float], list[float]]:
    """What the nudge does to each score and each sequel, with a calibration from this device."""
    alphabet = _SCHEME.alphabet

    def traced(view: View) -> list[float]:
        def ask(requests: list[Request], deliver: Deliver) -> None:
            model.trace(view, requests, alphabet, Sampling(), deliver)

        answers = _answers(ask, _SCHEME.guard + alphabet[:2])
        return [each.score for answer in answers for fork in answer.forks for each in fork]

    with tempfile.TemporaryDirectory() as empty, patch.dict(os.environ, CUEMARK_CACHE=empty):
        return list(map(operator.sub, traced(View.NUDGED), traced(View.BASE))), traced(View.SEQUEL)


def _texts(model: LocalModel) -> list[str]:
    sampling = Sampling(max_tokens=12)
    answers = _answers(lambda requests, deliver: model.answer(requests, sampling, deliver))
    return [each.text for each in answers]


def _answers(ask: Callable[[list[Request], Deliver], None], ending: str = "") -> list[Answer]:
    requests = [Request(str(seed), each + ending, seed) for seed, each in enumerate(_OPENINGS)]
    received: dict[Request, Answer] = {}
    ask(requests, received.__setitem__)
    if missing := [each for each in received.values() if each.status != "answered"]:
        raise CuemarkError(f"the test model gave no answer: {missing[0].detail}")
    return [received[each] for each in requests]
