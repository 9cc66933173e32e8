"""The same gzip JSONL pipeline with and without marking, on both engines; and FindMarks.

Times are CPU times of one worker, which other work on the machine disturbs least.

python tests/benchmarks/pipeline_cost.py CORPUS.jsonl [MEGABYTES ...]
"""

import gzip
import itertools
import json
import subprocess
import sys
import tempfile
import time
import timeit
from contextlib import suppress
from pathlib import Path

import psutil

from cuemark import Key
from cuemark.decoding.index import MarkIndex

SHARDS = 4


def with_datatrove(source, output, mark):
    from cuemark.plugins.datatrove import MarkText
    from datatrove.executor import LocalPipelineExecutor
    from datatrove.pipeline.readers import JsonlReader
    from datatrove.pipeline.writers import JsonlWriter

    steps = [JsonlReader(source), *([MarkText(mark)] if mark else []), JsonlWriter(f"{output}/out")]
    executor = LocalPipelineExecutor(steps, SHARDS, 1, logging_dir=f"{output}/logs")
    start = time.process_time()
    executor.run()
    return time.process_time() - start


def with_beam(source, output, mark):
    import apache_beam as beam
    from cuemark.plugins.beam import MarkText

    start = time.process_time()
    with beam.Pipeline("FnApiRunner") as pipeline:
        records = pipeline | beam.io.ReadFromText(f"{source}/*.gz") | beam.Map(json.loads)
        if mark:
            records |= MarkText(mark)
        lines = records | beam.Map(json.dumps, ensure_ascii=False)
        _ = lines | beam.io.WriteToText(f"{output}/out", ".jsonl.gz")
    return time.process_time() - start


def measure(engine, source, mark):
    """In a process of its own, watching the largest process under it."""
    with tempfile.TemporaryDirectory() as output:
        command = [sys.executable, __file__, "--one", engine, source, output, mark]
        process = psutil.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
        peak = 0
        while process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, *(each.memory_info().rss for each in family))
            time.sleep(0.2)
        return float(process.stdout.read().splitlines()[-1]), peak / 1e6


def write_shards(lines, megabytes, folder):
    folder.mkdir()
    endless = itertools.cycle(lines)
    for shard in range(SHARDS):
        with gzip.open(folder / f"{shard}.jsonl.gz", "wb", compresslevel=1) as file:
            while file.tell() < megabytes * 1e6 / SHARDS:
                file.write(next(endless))


def time_search(texts):
    marks = Key.for_experiment("benchmark", candidates=1000).candidates
    marked = [
        marks[0].mark(text) if number % 10 == 0 else text for number, text in enumerate(texts)
    ]
    for count in (1, 1000):
        index = MarkIndex({str(number): mark for number, mark in enumerate(marks[:count])})
        seconds = min(
            timeit.repeat(
                lambda i=index: list(map(i.search, marked)), "pass", time.process_time, 9, 1
            )
        )
        print(f"search for {count} mark(s): {sum(map(len, marked)) / 1e6 / seconds:.0f} MB/s")


def main(corpus, *sizes):
    lines = Path(corpus).read_bytes().splitlines(keepends=True)
    time_search([json.loads(line)["text"] for line in lines])
    print("engine     MB  plain s  marked s  plain MB  marked MB")
    with tempfile.TemporaryDirectory() as folder:
        mark = str(Key.for_experiment("benchmark").save(Path(folder, "owner")).mark)
        for size in map(int, sizes or (20, 200)):
            write_shards(lines, size, source := Path(folder, str(size)))
            for engine in ("datatrove", "beam"):
                plain, plain_peak = measure(engine, str(source), "")
                marked, peak = measure(engine, str(source), mark)
                print(
                    f"{engine:9}{size:4}{plain:9.1f}{marked:10.1f}{plain_peak:10.0f}{peak:11.0f}",
                    flush=True,
                )


if __name__ == "__main__":
    if sys.argv[1] == "--one":
        run = {"datatrove": with_datatrove, "beam": with_beam}[sys.argv[2]]
        print(run(*sys.argv[3:6]))
    else:
        main(*sys.argv[1:])
