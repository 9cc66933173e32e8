"""Whatever is not the named text keeps its value and its type, whoever wrote the file."""

import datetime
import decimal
import io
import json
import zlib

import duckdb
import pyarrow as pa
import pyarrow.dataset
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cuemark import CuemarkError, ReadOptions, mark, read_documents, unmark
from cuemark.formats.parquet import parquet_layout
from tests.prose import prose

TEXTS = [prose(40, seed) for seed in range(6)]
FAR = datetime.datetime(9999, 12, 31)
SCALARS = [
    (pa.bool_(), True), (pa.int8(), -128), (pa.uint64(), 2**64 - 1), (pa.float32(), -0.0),
    (pa.float64(), 5e-324), (pa.decimal128(5, 2), decimal.Decimal("1.10")),
    (pa.decimal256(50, 3), decimal.Decimal(10) ** 40), (pa.date32(), FAR.date()),
    (pa.time32("ms"), 5), (pa.time64("ns"), 1), (pa.timestamp("us"), FAR),
    (pa.timestamp("ns", "Asia/Tokyo"), 1), (pa.duration("s"), -3), (pa.binary(), b"\xff"),
    (pa.binary(2), b"ab"), (pa.large_string(), TEXTS[0]), (pa.null(), None),
]  # fmt: skip
typed_values = st.recursive(
    st.sampled_from(SCALARS),
    lambda inner: st.one_of(
        inner.map(lambda each: (pa.list_(each[0]), [each[1], None])),
        inner.map(lambda each: (pa.struct([("a", each[0])]), {"a": each[1]})),
        inner.map(lambda each: (pa.map_(pa.string(), each[0]), [("k", each[1])])),
    ),
    max_leaves=3,
)
writer_options = st.fixed_dictionaries(
    {
        "row_group_size": st.sampled_from([2, 100]),
        "compression": st.sampled_from(["none", "snappy", "gzip", "brotli", "zstd", "lz4"]),
        "data_page_version": st.sampled_from(["1.0", "2.0"]),
        **dict.fromkeys(
            (
                *("use_dictionary", "use_deprecated_int96_timestamps", "use_compliant_nested_type"),
                *("store_schema", "write_page_index", "write_page_checksum"),
            ),
            st.booleans(),
        ),
    }
)


def layout(path):
    file = pq.ParquetFile(path)
    groups = map(file.metadata.row_group, range(file.num_row_groups))
    chunks = [[g.column(n) for n in range(g.num_columns)] for g in groups]
    facts = [[(c.compression, c.num_values, c.has_offset_index) for c in g] for g in chunks]
    return str(file.schema).partition("\n")[2], file.metadata.metadata, facts


def query(sql, *paths):
    with duckdb.connect(config={"threads": 1, "autoinstall_known_extensions": False}) as database:
        return database.execute(sql, list(map(str, paths))).fetchall()


@settings(max_examples=60)
@given(others=st.lists(typed_values, max_size=4), options=writer_options, nullable=st.booleans())
def test_any_other_column_stays(key, tmp_path_factory, others, options, nullable):
    def table(texts):
        post = pa.struct(
            [("x", others[0][0] if others else pa.int8()), ("body", pa.string(), nullable)]
        )
        fields = [
            pa.field(f"c{n}", kind, metadata={"PARQUET:field_id": str(n + 1)})
            for n, (kind, _) in enumerate(others)
        ]
        row = {f"c{n}": value for n, (_, value) in enumerate(others)}
        inner = {"x": others[0][1] if others else 1}
        rows = [row | {"text": t, "posts": [inner | {"body": t}, None]} for t in texts]
        schema = pa.schema([*fields, ("text", pa.string(), nullable), ("posts", pa.list_(post))])
        return pa.Table.from_pylist([*rows, {"text": "Hm."}], schema.with_metadata({"a": "b"}))

    path, expected = (tmp_path_factory.getbasetemp() / f"{name}.parquet" for name in "ab")
    pq.write_table(table(TEXTS), path, **options)
    pq.write_table(table(map(key.watermark.mark, TEXTS)), expected, **options)
    mark(path, path, key.watermark, ReadOptions(text_field=["text", "posts[].body"]))
    assert layout(path) == layout(expected)
    reading = {"coerce_int96_timestamp_unit": "us", "page_checksum_verification": True}
    assert pq.read_table(path, **reading).equals(pq.read_table(expected, **reading), True)


def test_the_types_of_a_second_writer_stay_and_it_finds_the_marked_rows(watermark, tmp_path):
    plain, path, output = (tmp_path / f"{name}.parquet" for name in ("plain", "in", "out"))
    pq.write_table(pa.table({"text": TEXTS * 700, "n": range(4200)}), plain)
    others = (
        "1.5::DECIMAL(4,1) AS d, n::DECIMAL(18,3) AS e, INTERVAL 14 MONTH AS i, n % 3 AS few, "
        "'00000000-0000-0000-0000-00000000002a'::UUID AS u, 'a'::ENUM('a', 'b') AS k, "
        "'{}'::JSON AS j, 'infinity'::TIMESTAMP AS t, '03:00:00+02'::TIMETZ AS z, MAP{1: [2]} AS m"
    )
    settings = "ROW_GROUP_SIZE 2048, COMPRESSION zstd, FIELD_IDS auto, KV_METADATA {licence: 'x'}"
    text = "CASE WHEN n % 100 = 0 THEN text ELSE 'Hm.' END AS text"
    query(f"COPY (SELECT {others}, n, {text} FROM '{plain}') TO '{path}' ({settings})")
    mark(path, output, watermark)
    for sql in (
        "SELECT COLUMNS(* EXCLUDE text)::VARCHAR FROM read_parquet(?) WHERE few = 1",
        "SELECT * EXCLUDE file_name FROM parquet_schema(?)",
        "SELECT key, value FROM parquet_kv_metadata(?)",
        "SELECT row_group_num_rows, compression, type FROM parquet_metadata(?)",
    ):
        assert query(sql, output) == query(sql, path) != []
    # Statistics or a Bloom filter of the old texts would hide these.
    assert query(
        "SELECT count(*) FROM read_parquet(?) WHERE text = ?", output, watermark.mark(TEXTS[0])
    ) == [(14,)]


def test_a_footers_own_keys_and_a_far_date_in_int96_stay(key, tmp_path):
    table, path = pa.table({"text": TEXTS[:1], "until": [FAR]}), tmp_path / "a.parquet"
    with pq.ParquetWriter(path, table.schema, use_deprecated_int96_timestamps=True) as writer:
        writer.write_table(table)
        writer.add_key_value_metadata({"source": "tide tables"})
    mark(path, path, key.watermark)
    assert query("SELECT until FROM read_parquet(?)", path) == [(FAR,)]
    assert pq.read_metadata(path).metadata[b"source"] == b"tide tables"


def test_a_column_that_does_not_read_back_is_named_and_nothing_is_written(
    key, tmp_path, monkeypatch
):
    path, blocks = tmp_path / "a.parquet", parquet_layout._blocks
    pq.write_table(
        pa.table({"text": TEXTS[:1], "code": [b"MARKER"]}),
        path,
        compression="none",
        write_statistics=False,
    )
    monkeypatch.setattr(
        parquet_layout, "_blocks", lambda *a: (b.replace(b"MARKER", b"MARKED") for b in blocks(*a))
    )
    with pytest.raises(CuemarkError, match="the column 'code' cannot be written back"):
        mark(path, tmp_path / "b.parquet", key.watermark)
    assert list(tmp_path.iterdir()) == [path]


def edit_footer(path, edit):
    """Make of pyarrow's file one as another writer leaves it."""
    data, output = path.read_bytes(), io.BytesIO()
    edit(footer := parquet_layout.read_footer(io.BytesIO(data)))
    output.write(data[: -8 - int.from_bytes(data[-8:-4], "little")])
    parquet_layout._write_footer(output, footer)
    path.write_bytes(output.getvalue())


def required(name, kind):
    return pa.field(name, kind, nullable=False)


def as_bare_repeated_group(footer):
    schema = footer[2]
    schema[4].update({3: 2, 4: b"notes"})
    del schema[2:4]
    for chunk in footer[4][0][1]:
        chunk[3][3] = [b"log", b"notes", chunk[3][3][-1]]


@pytest.mark.parametrize(("depth", "edit"), [(1, len), (2, len), (1, as_bare_repeated_group)])
def test_text_in_required_lists_of_structs_is_marked(key, tmp_path, depth, edit):
    def table(text):
        kind = pa.struct([required("n", pa.int8()), required("body", pa.string())])
        notes = {"n": 1, "body": text}
        for _ in range(depth):
            kind, notes = pa.list_(required("element", kind)), [notes, notes]
        rows = [{"log": {"notes": notes}}, {"log": {"notes": []}}, {"log": None}]
        return pa.Table.from_pylist(rows, pa.schema({"log": pa.struct([required("notes", kind)])}))

    pq.write_table(table(TEXTS[0]), path := tmp_path / "a.parquet", store_schema=False)
    edit_footer(path, edit)
    mark(path, path, key.watermark, ReadOptions(text_field="log.notes.body"))
    assert pq.read_table(path).to_pylist() == table(key.watermark.mark(TEXTS[0])).to_pylist()


def test_text_packed_with_hadoops_lz4_is_marked(key, tmp_path):
    def as_hadoop(footer):
        for chunk in footer[4][0][1]:
            chunk[3][4] = 5

    path = tmp_path / "a.parquet"
    pq.write_table(pa.table({"text": TEXTS, "n": range(6)}), path, compression="lz4")
    edit_footer(path, as_hadoop)
    mark(path, path, key.watermark)
    assert pq.read_table(path).to_pydict() == {
        "text": list(map(key.watermark.mark, TEXTS)),
        "n": list(range(6)),
    }
    assert query("SELECT compression FROM parquet_metadata(?)", path) == [("SNAPPY",), ("LZ4",)]


def checksums(data):
    sums = (zlib.crc32(data[n : n + 512]).to_bytes(4) for n in range(0, len(data), 512))
    return b"crc\0" + (512).to_bytes(4) + b"".join(sums)


@pytest.mark.parametrize("output", ["in", "out"])
def test_a_data_sets_summary_and_checksums_are_brought_up_to_date(key, tmp_path, output):
    folder, output, footers = tmp_path / "in", tmp_path / output, []
    table = pa.table({"text": TEXTS, "day": [1, 2] * 3})
    pq.write_to_dataset(table, folder, ["day"], basename_template="{i}", metadata_collector=footers)
    pq.write_metadata(table.drop_columns("day").schema, folder / "_metadata", footers)
    (folder / "day=1/.0.crc").write_bytes(checksums((folder / "day=1/0").read_bytes()))
    (folder / "_SUCCESS").touch()
    assert not mark(folder, output, key.watermark, ReadOptions("parquet")).warnings
    texts = pa.dataset.parquet_dataset(output / "_metadata").to_table()["text"].to_pylist()
    assert sorted(texts) == sorted(map(key.watermark.mark, TEXTS))
    assert (output / "day=1/.0.crc").read_bytes() == checksums((output / "day=1/0").read_bytes())
    assert (output / "_SUCCESS").exists()


def test_a_table_whose_log_would_go_stale_is_refused(key, tmp_path):
    (tmp_path / "_delta_log").mkdir()
    pq.write_table(pa.table({"text": TEXTS}), tmp_path / "a.parquet")
    with pytest.raises(CuemarkError, match="log records the size"):
        mark(tmp_path, tmp_path, key.watermark)


@pytest.mark.parametrize("damage", [lambda data: data[:-20], lambda data: data[:40] + data[90:]])
def test_a_damaged_file_is_refused(key, tmp_path, damage):
    pq.write_table(pa.table({"text": TEXTS}), path := tmp_path / "a.parquet")
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(CuemarkError, match=r"a\.parquet: is not a whole Parquet file"):
        unmark(path, path, key.watermark)


@pytest.mark.parametrize("suffix", ["parquet", "json", "csv"])
def test_an_export_of_hugging_face_loads_with_the_same_features(key, tmp_path, suffix):
    import datasets

    def load(folder):
        return datasets.load_dataset(str(folder), split="train", cache_dir=str(tmp_path / "cache"))

    columns = {"text": [f"a/b é. {text}" for text in TEXTS], "label": ["ebb", "flood"] * 3}
    data = datasets.Dataset.from_dict(columns).class_encode_column("label")
    (folder := tmp_path / "in" / "data").mkdir(parents=True)
    getattr(data, f"to_{suffix}")(folder / f"train-00000-of-00001.{suffix}")
    (tmp_path / "in" / "dataset_info.json").write_text(
        json.dumps({"features": data.features.to_dict()})
    )
    assert not mark(tmp_path / "in", tmp_path / "out", key.watermark).warnings
    before, after = load(tmp_path / "in"), load(tmp_path / "out")
    assert (after.features, list(after["label"])) == (before.features, list(before["label"]))
    assert list(after["text"]) == [each.text for each in read_documents(tmp_path / "out")]
    assert list(after["text"]) == list(map(key.watermark.mark, columns["text"]))
