"""Time and memory of `cuemark mark` for each format, at a usual size and at ten times that.

python tests/benchmarks/file_sizes.py CORPUS.jsonl [SUFFIX ...] [--against CHECKOUT]
"""

import argparse
import csv
import io
import itertools
import json
import os
import re
import subprocess
import sys
import tempfile
from html import escape
from pathlib import Path

import docx
import pyarrow as pa
import pyarrow.parquet as pq
from cuemark.robustness.pdf_checks import typeset
from cuemark.robustness.sample import page_of

# The child reports its own peak: that of `getrusage` would start from this process's size.
CHILD = """
import sys, time
from cuemark.cli import main
assert main(sys.argv[1:]) == 0
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(time.process_time(), int(peak.split()[1]) / 1000)
"""


def as_csv(texts):
    csv.writer(file := io.StringIO()).writerows([("id", "text"), *enumerate(texts)])
    return file.getvalue().encode()


def as_parquet(texts):
    pq.write_table(pa.table({"text": texts}), file := io.BytesIO(), use_dictionary=False)
    return file.getvalue()


def as_chats(texts):
    turns = ([("user", "Tell me more."), ("assistant", text)] for text in texts)
    chats = (
        {"messages": [{"role": role, "content": text} for role, text in each]} for each in turns
    )
    return "\n".join(map(json.dumps, chats)).encode()


def as_feed(texts):
    items = (f"<item><description>{escape(page_of(text))}</description></item>" for text in texts)
    return f"<rss><channel>{''.join(items)}</channel></rss>".encode()


def as_epub(texts):
    chapters = "".join(f"<h1>Chapter</h1><p>{escape(text)}</p>" for text in texts)
    command = ["pandoc", "-f", "html", "-t", "epub", "-M", "title=Book", "-o", "-"]
    source = chapters.replace("\n\n", "</p><p>").encode()
    return subprocess.run(command, input=source, capture_output=True, check=True).stdout


def as_docx(texts):
    document = docx.Document()
    last = document.add_paragraph()
    for passage in "\n\n".join(texts).split("\n\n"):
        last.insert_paragraph_before(re.sub("[\0-\x1f]", " ", passage))
    document.save(file := io.BytesIO())
    return file.getvalue()


#: The characters of text in a usual file, and how to write one.
FORMATS = {
    "txt": (1_000_000, lambda texts: "\n\n".join(texts).encode()),
    "md": (200_000, lambda texts: "\n\n".join(texts).encode()),
    "html": (200_000, lambda texts: page_of("\n\n".join(texts)).encode()),
    "rss": (200_000, as_feed),
    "epub": (500_000, as_epub),
    "docx": (500_000, as_docx),
    "pdf": (100_000, lambda texts: typeset("\n\n".join(texts), "Helvetica")),
    "json": (10_000_000, lambda texts: json.dumps([{"text": text} for text in texts]).encode()),
    "jsonl": (10_000_000, lambda texts: "\n".join(json.dumps({"text": t}) for t in texts).encode()),
    "chat.jsonl": (10_000_000, as_chats),
    "csv": (10_000_000, as_csv),
    "parquet": (10_000_000, as_parquet),
}


def run(checkout, folder, *arguments):
    """The seconds and megabytes of one command, or None if that checkout refuses it."""
    environment = os.environ | ({"PYTHONPATH": str(checkout.resolve())} if checkout else {})
    command = [sys.executable, "-c", CHILD, *arguments]
    done = subprocess.run(
        command, capture_output=True, text=True, check=not checkout, cwd=folder, env=environment
    )
    return None if done.returncode else tuple(map(float, done.stdout.splitlines()[-1].split()))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("suffixes", nargs="*", metavar="SUFFIX", help=", ".join(FORMATS))
    parser.add_argument("--against", type=Path, help="also measure another checkout")
    parser.add_argument("--repeats", type=int, default=3, help="the fastest of so many counts")
    args = parser.parse_args()
    texts = [json.loads(line)["text"] for line in args.corpus.read_bytes().splitlines()]
    mean = sum(map(len, texts)) / len(texts)
    checkouts = {"ours": None} | ({"other": args.against} if args.against else {})
    with tempfile.TemporaryDirectory() as folder:
        for name, checkout in checkouts.items():
            run(checkout, folder, "keygen", name)
        for suffix, factor in itertools.product(args.suffixes or FORMATS, (1, 10)):
            usual, write = FORMATS[suffix]
            path = Path(folder, f"file.{suffix}")
            count = round(usual * factor / mean)
            content = write(list(itertools.islice(itertools.cycle(texts), count)))
            fields = ["--text-field", "messages[].content"] * (write is as_chats)
            costs = {name: [] for name in checkouts}
            for _, (name, checkout) in itertools.product(range(args.repeats), checkouts.items()):
                path.write_bytes(content)
                command = ["mark", path, "-o", path, "--mark", f"{name}.mark", *fields]
                costs[name] += filter(None, [run(checkout, folder, *command)])
            cells = ["{:8.2f} s {:4.0f} MB".format(*min(each)) for each in costs.values() if each]
            print(f"{suffix:11}{usual * factor / 1e6:6.1f} MB of text", *cells, flush=True)


if __name__ == "__main__":
    main()
