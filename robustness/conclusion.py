"""What the checks add up to: a verdict, advice, and a scheme of the characters that survived."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from cuemark import Scheme
from cuemark._support.wording import counted
from cuemark.files.read import too_few_warning
from cuemark.scheme import DEFAULT, DENSE

from .check import FAILED, HANDFUL, NOT_RUN, NOTHING_KEPT, PASSED, UNSURE, Check
from .sample import MAX_CHARACTERS, Sample

SURVIVES, AT_RISK = "survives", "at-risk"
SCHEME_AT_FAULT = "You use the scheme"
_REPLY_BITS = 60
_VERSE, _SOME_LINES = 0.3, 0.05


def verdict_of(checks: Sequence[Check], sample: Sample, scheme: Scheme) -> tuple[str, str]:
    required = [check for check in checks if check.required]
    # That a handful is dropped says little of the documents that were not drawn.
    is_telling = len(sample.pairs) >= HANDFUL or sample.outcomes.total() == sample.documents
    fatal = (FAILED, NOT_RUN, NOTHING_KEPT) if is_telling else (FAILED, NOT_RUN)
    for verdict, statuses, wording in (
        (AT_RISK, fatal, "The mark is at risk in {}."),
        (UNSURE, (UNSURE, NOTHING_KEPT), "There are too few documents to judge {}."),
    ):
        if causes := [_cause(c, scheme.alphabet) for c in required if c.status in statuses]:
            return verdict, wording.format("; ".join(causes))
    if not required:
        return SURVIVES, "These checks only inform: none of them counts toward a verdict."
    documents = len(sample.pairs)
    caveat = f", though on only {counted(documents, 'document')}" * (documents < HANDFUL)
    return SURVIVES, f"The mark survives all {len(required)} required checks{caveat}."


def _cause(check: Check, alphabet: str) -> str:
    stages = [stage for stage in check.details.get("stages", ()) if stage["status"] != NOT_RUN]
    if lost := len(set(check.lost) & set(alphabet)):
        where = next((f" at {stage['name']}" for stage in stages if stage["removed"]), "")
        return f"{check.name} ({lost} of {len(alphabet)} characters removed{where})"
    if check.status == NOTHING_KEPT:
        where = next((f" by {s['name']}" for s in stages if not s["documents_kept_unmarked"]), "")
        return f"{check.name} (every document is dropped{where}, marked or not)"
    if check.share is None or check.share is not check.survival.challenges:
        return f"{check.name} ({check.note})"
    shares = [1.0, *(stage["challenges_intact"] or 0.0 for stage in stages)]
    falls = {stage["name"]: shares[i] - shares[i + 1] for i, stage in enumerate(stages)}
    where = f", most lost at {max(falls, key=falls.__getitem__)}" if falls else ""
    if check.details.get("rules_failed"):
        lost, kept = (check.details[n] for n in ("documents_lost", "documents_kept_unmarked"))
        return f"{check.name} (drops {lost} of {kept} documents only because they are marked)"
    return f"{check.name} ({check.share.value:.0%} of challenges intact{where})"


def _on_the_scheme(checks: Sequence[Check], scheme: Scheme) -> Iterator[str]:
    failed = [check for check in checks if check.status == FAILED and check.required]
    blamed = [
        check.name
        for check in failed
        if check.group in ("fine-tuning", "readers") or set(check.lost) & set(scheme.alphabet)
    ]
    if blamed and not scheme.guard:
        yield (
            f"{SCHEME_AT_FAULT} '{scheme.label}', which fails in {', '.join(blamed)}. "
            "Make a new key with the default scheme, which is lighter and touches no word, and "
            "mark your originals with that."
        )
    elif any(check.details.get("pages_changed") for check in failed):
        yield (
            "Some pages are drawn differently: see the picture. The known cause is letter-spacing, "
            "to which Firefox adds one space a mark. Take that style off running text."
        )
    for check in failed if scheme.guard else ():
        if rules := check.details.get("rules_failed"):
            yield (
                f"Your documents are near {check.name}'s limit on {next(iter(rules))}, and the "
                "mark takes some past it. A scheme with a larger 'chunk_words' inserts less."
            )


def advice_for(checks: Sequence[Check], sample: Sample, scheme: Scheme) -> Iterator[str]:
    yield from _on_the_scheme(checks, scheme)
    unpunctuated = {
        check.name: stage["lines_without_final_punctuation"]
        for check in checks
        for stage in check.details.get("stages", ())
        if stage.get("lines_without_final_punctuation", 0)
        > (_VERSE if check.status == PASSED else _SOME_LINES)
    }
    if unpunctuated:
        yield (
            f"{max(unpunctuated.values()):.0%} of your text is in lines without final punctuation, "
            "as poems and lists are, or in lines that end in a curly quotation mark. C4 and Dolma "
            "drop such lines whether they are marked or not, and the marks in them go too."
        )
    copies = {check.name: check.details.get("duplicate_of_unmarked") for check in checks}
    if shares := [f"{name} {share:.0%}" for name, share in copies.items() if share]:
        yield (
            "Publish no unmarked copy. Pipelines would take marked documents for duplicates of "
            f"such copies, and keep only one of the two: {', '.join(shares)}."
        )
    for check in checks:
        kept, documents = (
            check.details.get(n, 0) for n in ("documents_kept_unmarked", "documents")
        )
        if 0 < 2 * kept < documents:
            yield f"{check.name} keeps only {kept} of the {documents} documents even unmarked."
    if (
        any(c.required and c.status == UNSURE for c in checks)
        and sample.outcomes.total() < sample.documents
    ):
        yield "Draw more documents, with --sample, to settle the checks that are unsure."
    if unmarked := sample.outcomes.total() - len(sample.pairs):
        yield f"{unmarked} of the sampled documents take no mark, and are left out."
    if sample.shortened:
        yield f"Cut to {MAX_CHARACTERS:,} characters: {counted(sample.shortened, 'long document')}."
    if sample.bad.count:
        yield f"Left out: {counted(sample.bad.count, 'bad record')}, first {sample.bad.examples[0]}"
    markable = sample.documents * len(sample.pairs) // sample.outcomes.total()
    if warning := too_few_warning(markable):
        yield f"Once marked, {warning}."


def surviving_scheme(checks: Sequence[Check], scheme: Scheme) -> Scheme | None:
    """Keep the characters that no required check lost, of this scheme or else a built-in one."""
    lost = {character for check in checks if check.required for character in check.lost}
    for base in (scheme, DEFAULT, DENSE):
        alphabet = "".join(character for character in base.alphabet if character not in lost)
        if alphabet == base.alphabet:
            return base
        if len(alphabet) >= 2:
            length = math.ceil(
                min(_REPLY_BITS, base.reply_bits) / base.reply_syllables / math.log2(len(alphabet))
            )
            length = min(max(length, base.syllable_length), 32)
            return replace(base, name="survivors", alphabet=alphabet, syllable_length=length)
    return None
