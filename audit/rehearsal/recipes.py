"""Training recipes."""

from dataclasses import dataclass, replace

from cuemark import CuemarkError

ALL_LINEAR = ("all-linear",)


@dataclass(frozen=True)
class Recipe:
    """The defaults are those of the paper's appendix. A `lora_rank` of 0 trains every weight.

    `overflow` says how texts meet `sequence_length`: a longer one is `split` or `cut`, or all are
    joined and `packed` into full windows. With `answer_words`, each text is cut into chat answers
    of about so many words.
    """

    lora_rank: int = 12
    lora_alpha: int = 32
    lora_dropout: float = 0.05
    target_modules: tuple[str, ...] = ("q_proj", "k_proj", "v_proj", "o_proj")
    held_out: float = 0.1
    sequence_length: int = 4096
    learning_rate: float = 2e-4
    schedule: str = "cosine"
    warmup: float = 0.03
    weight_decay: float = 0.05
    batch_size: int = 2
    accumulation: int = 8
    epochs: int = 3
    lora_head: bool = False
    overflow: str = "split"
    answer_words: int = 0

    def __post_init__(self) -> None:
        for name in ("sequence_length", "learning_rate", "batch_size", "accumulation", "epochs"):
            if not getattr(self, name) > 0:
                raise CuemarkError(f"'{name}' must be above 0")
        for name in ("lora_dropout", "held_out", "warmup", "weight_decay"):
            if not 0 <= getattr(self, name) < 1:
                raise CuemarkError(f"'{name}' must be at least 0 and below 1")
        if self.schedule not in ("cosine", "linear", "constant"):
            raise CuemarkError("'schedule' must be cosine, linear or constant")
        if self.overflow not in ("split", "cut", "packed"):
            raise CuemarkError("'overflow' must be split, cut or packed")


# What Unsloth's notebooks and Axolotl's examples set.
_NOTEBOOK = Recipe(
    lora_rank=16,
    lora_alpha=16,
    lora_dropout=0.0,
    target_modules=ALL_LINEAR,
    held_out=0.0,
    sequence_length=2048,
    schedule="linear",
    weight_decay=0.01,
    batch_size=2,
    accumulation=4,
    epochs=1,
    overflow="cut",
)

RECIPES = {
    "notebook": _NOTEBOOK,
    # A small corpus packs into so few steps that a warm-up could take them all.
    "raw-text": replace(_NOTEBOOK, lora_rank=0, learning_rate=2e-5, overflow="packed", warmup=0.0),
    "author": replace(
        _NOTEBOOK,
        lora_rank=32,
        lora_alpha=32,
        lora_head=True,
        learning_rate=5e-4,
        accumulation=2,
        epochs=3,
        answer_words=300,
    ),
    "paper": Recipe(),
    # A CPU gets through few tokens, so each document is a step of its own, and a large one.
    "small": Recipe(
        lora_dropout=0.0,
        held_out=0.0,
        sequence_length=2048,
        learning_rate=1e-3,
        schedule="linear",
        weight_decay=0.0,
        batch_size=1,
        accumulation=1,
    ),
}
