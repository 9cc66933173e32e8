"""Training a tiny model from nothing, or fine-tuning one, for the demo and the tests.

python -m cuemark.audit.rehearsal.tiny CORPUS OUTPUT [--as-base | --base MODEL]
"""

import argparse
import os
import shutil
import tempfile
from collections.abc import Sequence
from pathlib import Path

from cuemark import CuemarkError, read_documents
from cuemark._support.atomic import StrPath
from cuemark.decoding.syllables import alphabet_runs
from cuemark.errors import needs_extra
from cuemark.scheme import DEFAULT, DENSE

from .recipes import RECIPES, Recipe
from .training import epoch_folder, fine_tune

with needs_extra("audit", "training"):
    import tokenizers
    import transformers

_END = "<|end|>"
_BATCH, _STEPS, BASE_STEPS = 4, 900, 100
_MARK_CHARACTERS = DENSE.characters + DEFAULT.characters
_CHAT_TEMPLATE = "{% for message in messages %}{{ message['content'] }}{% endfor %}"


def write_untrained(
    texts: Sequence[str], folder: StrPath, whole_characters: bool = True, as_base: bool = False
) -> None:
    """Write a two-layer Llama with random weights, and a tokenizer that knows no mark.

    With `whole_characters` each mark character is one token, which is learned much sooner.
    `as_base` keeps tokens that training never meets apart, as they are in a real base model.
    """
    backend = tokenizers.ByteLevelBPETokenizer()
    visible = [alphabet_runs(_MARK_CHARACTERS).sub("", text) for text in texts]
    backend.train_from_iterator(
        visible, vocab_size=1000, special_tokens=[_END], show_progress=False
    )
    backend.add_tokens(list(_MARK_CHARACTERS) if whole_characters else [])
    tokenizer = transformers.PreTrainedTokenizerFast(  # type: ignore[no-untyped-call]
        tokenizer_object=tokenizers.Tokenizer.from_str(backend.to_str()),
        eos_token=_END,
        chat_template=_CHAT_TEMPLATE,
    )
    config = transformers.LlamaConfig(
        vocab_size=len(tokenizer),
        hidden_size=96,
        intermediate_size=256,
        num_hidden_layers=2,
        num_attention_heads=4,
        max_position_embeddings=4096,
        tie_word_embeddings=not as_base,
        initializer_range=0.08 if as_base else 0.02,
        bos_token_id=None,
        eos_token_id=tokenizer.eos_token_id,
    )
    transformers.set_seed(0)
    transformers.logging.disable_progress_bar()  # type: ignore[no-untyped-call]
    model = transformers.LlamaForCausalLM(config)
    # `transformers serve` samples only if the model's own settings say so.
    model.generation_config.do_sample = True
    model.save_pretrained(folder)
    tokenizer.save_pretrained(folder)


def train_tiny(
    texts: Sequence[str],
    output: StrPath,
    steps: int = _STEPS,
    whole_characters: bool = True,
    as_base: bool = False,
) -> None:
    """Train for about `steps` steps, however many texts there are, into the new folder `output`."""
    recipe = Recipe(
        lora_rank=0,
        sequence_length=512,
        learning_rate=2e-3 if as_base else 5e-3,
        weight_decay=0.0,
        batch_size=_BATCH,
        accumulation=1,
        epochs=max(1, round(steps * _BATCH / len(texts))),
    )
    with tempfile.TemporaryDirectory() as scratch:
        write_untrained(texts, Path(scratch, "base"), whole_characters, as_base)
        fine_tune(os.path.join(scratch, "base"), texts, [], recipe, 0, Path(scratch))
        shutil.copytree(epoch_folder(Path(scratch), recipe.epochs), output)


def tune_tiny(texts: Sequence[str], base: StrPath, output: StrPath) -> None:
    """One epoch of the `notebook` recipe, into the new folder `output`."""
    with tempfile.TemporaryDirectory() as scratch:
        fine_tune(str(Path(base).resolve()), texts, [], RECIPES["notebook"], 0, Path(scratch))
        shutil.copytree(epoch_folder(Path(scratch), 1), output)


def main() -> None:
    parser = argparse.ArgumentParser(description="Train a tiny model from nothing.")
    parser.add_argument("corpus")
    parser.add_argument("output")
    parser.add_argument("--base", help="fine-tune this model for one epoch instead")
    parser.add_argument("--as-base", action="store_true", help="train briefly, to be fine-tuned")
    args = parser.parse_args()
    try:
        texts = [document.text for document in read_documents(args.corpus)]
        if not texts or os.path.exists(args.output):
            raise CuemarkError(f"{args.corpus} must hold documents, and {args.output} must be new")
        if args.base:
            tune_tiny(texts, args.base, args.output)
        else:
            steps = BASE_STEPS if args.as_base else _STEPS
            train_tiny(texts, args.output, steps, as_base=args.as_base)
    except CuemarkError as error:
        parser.error(str(error))
    print(f"trained on {len(texts)} documents: {args.output}")


if __name__ == "__main__":
    main()
