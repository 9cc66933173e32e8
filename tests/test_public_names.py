"""Programs import these names, so they must stay where they are when the code moves."""

import re
from pkgutil import resolve_name

import pytest

from tests.paths import ROOT

#: What version 0.2 named in an `__all__` or in its manual. Names may be added, and never removed.
RELEASED = {
    "cuemark": "CuemarkError Document Key Outcome ReadOptions Scheme Watermark __version__ keygen "
    "mark mark_source read_documents scan show unmark unmark_source",
    "cuemark.cli": "main",
    "cuemark.rewriting": "NOT_MARKED UNMARKED RewriteReport mark unmark",
    "cuemark.issuer": "Issuer PublicKey Witness accept_grant check_log check_receipt "
    "issued_keygen make_request read_log space_lower_bound",
    "cuemark.audit": "Answer AnswersAwaitedError Branch CallableModel Cost Model PastedModel "
    "ProbabilityModel Request Sampling ScoringModel Settings Status Trusted Verdict Verification "
    "audit estimate_cost verify",
    "cuemark.audit.endpoint": "EndpointModel",
    "cuemark.audit.local": "LocalModel",
    "cuemark.audit.rehearsal": "Study load_study quick_study rehearse summarise",
    "cuemark.robustness": "Choices probe_page probe_text read_probe robustness",
    "cuemark.plugins.beam": "FindMarks MarkText UnmarkText",
    "cuemark.plugins.datatrove": "FindMarks MarkText UnmarkText",
}
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.parametrize("module", RELEASED)
def test_released_names_and_those_in_all_can_be_imported(module):
    imported = resolve_name(module)
    names = [*RELEASED[module].split(), *getattr(imported, "__all__", ())]
    assert [name for name in names if not hasattr(imported, name)] == []


def names_on(page):
    text = page.read_text(encoding="utf-8")
    yield from re.findall(r"(?<![\w./\"-])cuemark(?:\.\w+)+", text)
    for module, names in re.findall(r"^from (cuemark\S*) import ([\w, ]+)$", text, re.MULTILINE):
        yield from (f"{module}.{name.split()[0]}" for name in names.split(","))


def test_every_name_in_the_manual_can_be_imported():
    names = {name for page in PAGES for name in names_on(page)}
    assert "cuemark.plugins.beam.MarkText" in names
    # The header of a stored file names its format in the same way.
    for name in sorted(names - {"cuemark.key", "cuemark.scheme"}):
        resolve_name(name)
