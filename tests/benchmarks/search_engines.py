"""The words and phrases that real search engines find in marked text, of those found unmarked.

python -m tests.benchmarks.search_engines news.jsonl

Needs Java 17 and Debian's liblucene8-java and postgresql. PostgreSQL runs in single-user mode, in
a folder of its own, and listens nowhere.
"""

import csv
import os
import shutil
import subprocess
import tempfile
from glob import glob
from pathlib import Path

from cuemark.robustness.readers.search import KINDS, by_sqlite, by_word_segmentation, recall

from tests.benchmarks.corpora import arguments, read_corpus, watermarks


def by_lucene(texts, queries):
    jars = glob("/usr/share/java/lucene-core-8*.jar") + glob("/usr/share/java/lucene-memory-8*.jar")
    with tempfile.TemporaryDirectory() as folder:
        files = Path(folder, "texts"), Path(folder, "queries")
        files[0].write_text("".join(" ".join(text.split()) + "\n" for text in texts), "utf-8")
        files[1].write_text("".join(f"{each.document} {each.words}\n" for each in queries), "utf-8")
        program = Path(__file__).with_name("FindsInLucene.java")
        command = ["java", "-XX:TieredStopAtLevel=1", "-cp", ":".join(jars), program, *files]
        return [each == "t" for each in subprocess.check_output(command, text=True).split()]


def by_postgresql(texts, queries):
    programs = max(glob("/usr/lib/postgresql/*/bin"))
    user = "postgres" if os.geteuid() == 0 else None
    with tempfile.TemporaryDirectory() as folder:
        rows = {
            "texts": enumerate(texts),
            "queries": ((n, each.document, each.words) for n, each in enumerate(queries)),
        }
        for name, table in rows.items():
            with open(Path(folder, name), "w", encoding="utf-8", newline="") as file:
                csv.writer(file).writerows(table)
        if user:
            shutil.chown(folder, user)
        script = (
            "CREATE TABLE texts (id int, body text, terms tsvector GENERATED ALWAYS AS "
            "(to_tsvector('english', body)) STORED)\n"
            "CREATE TABLE queries (id int, document int, words text)\n"
            f"COPY texts (id, body) FROM '{folder}/texts' CSV\n"
            f"COPY queries FROM '{folder}/queries' CSV\n"
            "COPY (SELECT coalesce(terms @@ phraseto_tsquery('english', words), false) "
            "FROM queries JOIN texts ON texts.id = document ORDER BY queries.id) "
            f"TO '{folder}/found'\n"
        )
        for program, *options in (
            ("initdb", "--no-sync", "--locale=C.UTF-8"),
            ("postgres", "--single", "-F", "postgres"),
        ):
            subprocess.run(
                [f"{programs}/{program}", *options],
                input=script.encode(),
                env={"PGDATA": f"{folder}/data"},
                cwd=folder,
                user=user,
                capture_output=True,
                check=True,
            )
        return [each == "t" for each in Path(folder, "found").read_text().split()]


ENGINES = {
    "Lucene": by_lucene,
    "PostgreSQL": by_postgresql,
    "SQLite": by_sqlite,
    "word segmentation": by_word_segmentation,
}


def main():
    args = arguments(__doc__, sample=200).parse_args()
    print(*KINDS)
    for corpus in args.corpora:
        texts = list(read_corpus(corpus, args.sample).values())
        for scheme, watermark in watermarks(args).items():
            marked = list(map(watermark.mark, texts))
            for name, engine in ENGINES.items():
                shares = recall(engine, texts, marked, watermark.scheme).values()
                print(f"{corpus} {scheme:8}{name:18}", *(f"{each.value:.1%}" for each in shares))


if __name__ == "__main__":
    main()
