"""Fine-tuning with the transformers Trainer, resumable from its checkpoints."""

import random
import shutil
import statistics
import sys
import time
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from cuemark import CuemarkError, stored
from cuemark.errors import needs_extra

from .examples import IGNORED, Turn, tokenized
from .recipes import Recipe

with needs_extra("audit", "fine-tuning"):
    import peft
    import torch
    import transformers
    from transformers.utils.import_utils import is_flash_attn_2_available

    from ..models import loading
    from ..models.scoring import context_length
    from . import matrix_units

_SECONDS_BETWEEN_CHECKPOINTS = 120
_ON_MATRIX_UNITS = {"precision": "bfloat16", "optimiser": "adamw_torch_fused"}
# Up to this length, the fused attention kernel of the CPU is the slower one in a backward pass.
_LONGEST_FOR_PLAIN_ATTENTION = 512


def epoch_folder(folder: Path, epoch: int) -> Path:
    return folder / f"epoch-{epoch}"


def accelerations(device: str) -> dict[str, Any]:
    """The paper's bfloat16, 8-bit optimiser and FlashAttention, where the machine has them."""
    on_gpu = device.startswith("cuda")
    dtype = loading.best_dtype(device)
    flash = on_gpu and dtype == torch.bfloat16 and is_flash_attn_2_available()
    return {
        "device": device,
        "precision": str(dtype).removeprefix("torch."),
        "optimiser": "paged_adamw_8bit" if on_gpu and find_spec("bitsandbytes") else "adamw_torch",
        "attention": "flash_attention_2" if flash else None,
    }


def fine_tune(
    base: str,
    texts: Sequence[str | Turn],
    held_out: Sequence[str | Turn],
    recipe: Recipe,
    seed: int,
    folder: Path,
    start: Path | None = None,
) -> stored.Record:
    """Train on `texts`, leave a model in `epoch_folder` after each epoch, and return a summary.

    `start` is such a model, to train further.
    """
    summary_path = folder / "training.json"
    if summary_path.exists():
        return stored.load(summary_path, "training", 1)
    transformers.set_seed(seed)
    setup = accelerations(loading.best_device())
    tokenizer = loading.load_tokenizer(base)
    model = _trainable(base, recipe, setup, start)
    length = min(recipe.sequence_length, context_length(model) or recipe.sequence_length)
    if recipe.overflow == "packed":
        texts = random.Random(seed).sample(texts, len(texts))
    examples = tokenized(tokenizer, texts, length, recipe.overflow)
    if setup["device"] == "cpu" and matrix_units.would_pay(model):
        setup |= _ON_MATRIX_UNITS
        if statistics.mean(len(e["input_ids"]) for e in examples) <= _LONGEST_FOR_PLAIN_ATTENTION:
            model.set_attn_implementation("eager")
        matrix_units.prepare(model)
    trainer = transformers.Trainer(
        model=model,
        args=_arguments(recipe, seed, setup, folder / "checkpoints"),
        train_dataset=examples,
        data_collator=_pad,
        callbacks=[_Saver(folder, tokenizer)],
    )
    trainer.remove_callback(transformers.PrinterCallback)
    try:
        trainer.train(resume_from_checkpoint=_last_checkpoint(folder / "checkpoints"))
    except (RuntimeError, MemoryError) as error:
        if not loading.is_out_of_memory(error):
            raise
        # Halving it here would change the recipe that the results are reported with.
        raise CuemarkError(
            f"{folder}: training ran out of memory: lower 'batch_size' and raise 'accumulation' "
            "to match, or lower 'sequence_length'"
        ) from None
    summary = stored.header("training", 1) | setup
    summary["tokens_per_epoch"] = sum(len(example["input_ids"]) for example in examples)
    if held_out:
        unseen = tokenized(tokenizer, held_out, length, recipe.overflow)
        evaluation = trainer.evaluate(unseen)  # type: ignore[arg-type]
        summary["held_out_loss"] = evaluation["eval_loss"]
    stored.save(summary_path, summary)
    matrix_units.release()
    shutil.rmtree(folder / "checkpoints", ignore_errors=True)
    return summary


def _trainable(base: str, recipe: Recipe, setup: dict[str, Any], start: Path | None) -> Any:
    options = loading.placement(setup["device"]) | {"attn_implementation": setup["attention"]}
    options["dtype"] = getattr(torch, setup["precision"]) if recipe.lora_rank else torch.float32
    model = loading.load_model(base if recipe.lora_rank else str(start or base), **options)
    # No layer on disk can be trained, and PEFT would write an adapter over the base's own files.
    if "disk" in getattr(model, "hf_device_map", {}).values():
        raise CuemarkError(f"{base}: does not fit in memory, so it cannot be trained here")
    if not recipe.lora_rank:
        return model
    if start:
        return peft.PeftModel.from_pretrained(model, start, is_trainable=True)
    return _with_lora(model, recipe)


def _with_lora(model: Any, recipe: Recipe) -> Any:
    config = peft.LoraConfig(
        r=recipe.lora_rank,
        lora_alpha=recipe.lora_alpha,
        lora_dropout=recipe.lora_dropout,
        target_modules=_targets(model, recipe),
        bias="none",
        task_type="CAUSAL_LM",
    )
    return peft.get_peft_model(model, config)


def _targets(model: Any, recipe: Recipe) -> list[str]:
    layers = {name.rpartition(".")[2]: layer for name, layer in model.named_modules()}
    head = [name for name, layer in layers.items() if layer is model.get_output_embeddings()]
    targets = list(recipe.target_modules)
    # Other architectures name their layers differently, and get every linear one.
    if not set(targets) <= set(layers):
        linear = (torch.nn.Linear, transformers.Conv1D)
        targets = [n for n, layer in layers.items() if isinstance(layer, linear) and n not in head]
    return targets + head * recipe.lora_head


def _arguments(recipe: Recipe, seed: int, setup: dict[str, Any], checkpoints: Path) -> Any:
    return transformers.TrainingArguments(
        output_dir=str(checkpoints),
        num_train_epochs=recipe.epochs,
        per_device_train_batch_size=recipe.batch_size,
        per_device_eval_batch_size=recipe.batch_size,
        gradient_accumulation_steps=recipe.accumulation,
        learning_rate=recipe.learning_rate,
        lr_scheduler_type=recipe.schedule,
        warmup_steps=recipe.warmup,
        weight_decay=recipe.weight_decay,
        optim=setup["optimiser"],
        bf16=setup["precision"] == "bfloat16",
        use_cpu=setup["device"] == "cpu",
        fp16=setup["precision"] == "float16",
        activation_checkpointing=setup["device"] == "cuda",
        dataloader_pin_memory=setup["device"] == "cuda",
        seed=seed,
        save_strategy="no",
        save_total_limit=2,
        logging_strategy="no",
        report_to="none",
        prediction_loss_only=True,
        disable_tqdm=not sys.stderr.isatty(),
    )


def _pad(examples: list[dict[str, list[int]]]) -> dict[str, torch.Tensor]:
    def padded(name: str) -> torch.Tensor:
        rows = [torch.tensor(example[name]) for example in examples]
        return torch.nn.utils.rnn.pad_sequence(rows, batch_first=True, padding_value=IGNORED)

    tokens = padded("input_ids")
    mask = (tokens != IGNORED).long()
    return {"input_ids": tokens.clamp(min=0), "attention_mask": mask, "labels": padded("labels")}


def _last_checkpoint(checkpoints: Path) -> str | None:
    """The newest checkpoint that a kill did not tear. Its state file is the last to be written."""
    whole = [
        path for path in checkpoints.glob("checkpoint-*/trainer_state.json") if path.stat().st_size
    ]
    newest = max(whole, key=lambda path: int(path.parent.name.split("-")[1]), default=None)
    return str(newest.parent) if newest else None


class _Saver(transformers.TrainerCallback):
    """Asks for checkpoints by the clock, and keeps a loadable model from the end of each epoch."""

    def __init__(self, folder: Path, tokenizer: Any) -> None:
        self._folder = folder
        self._tokenizer = tokenizer
        self._last_saved = time.monotonic()

    def on_step_end(self, args: Any, state: Any, control: Any, **kwargs: Any) -> None:
        steps_per_epoch = state.max_steps // state.num_train_epochs
        epoch, steps_into_it = divmod(state.global_step, steps_per_epoch)
        if not steps_into_it:
            kwargs["model"].save_pretrained(epoch_folder(self._folder, epoch))
            self._tokenizer.save_pretrained(epoch_folder(self._folder, epoch))
        if time.monotonic() - self._last_saved > _SECONDS_BETWEEN_CHECKPOINTS:
            control.should_save = True
            self._last_saved = time.monotonic()
