import re
from html import escape
from xml.etree import ElementTree

import pytest

from cuemark import CuemarkError, ReadOptions, mark, mark_source, read_documents, scan, unmark
from cuemark.characters import INVISIBLE
from tests.prose import prose

BODY = f"Café & bar. {prose(40).strip()}"
PAGE = f"<p>{escape(BODY)}</p>\r\n<pre>{prose(9)}</pre>"
FEEDS = {
    "rss": f"""<rss xmlns:content="http://purl.org/rss/1.0/modules/content/"><channel>
<description>{escape(BODY)}</description><item><title>{escape(BODY)}</title>
<pubDate>Tue, 01 Apr 2031 06:00:00 GMT</pubDate><description>{escape(PAGE)}</description></item>
<item><content:encoded><![CDATA[{PAGE}]]></content:encoded><description/></item></channel></rss>""",
    "atom": f"""<feed xmlns="http://www.w3.org/2005/Atom"><subtitle>{escape(BODY)}</subtitle>
<entry><summary>{escape(BODY)}</summary><content type="xhtml">
<div xmlns="http://www.w3.org/1999/xhtml"><script/>{PAGE}</div></content></entry></feed>""",
}


def save(path, kind, encoding="utf-8"):
    path.write_bytes(f'<?xml version="1.0" encoding="{encoding}"?>\n{FEEDS[kind]}'.encode(encoding))
    return path


def texts(path):
    return [
        (re.sub("{.*}", "", each.tag), each.text or "") for each in ElementTree.parse(path).iter()
    ]


@pytest.mark.parametrize("encoding", ["utf-8", "iso-8859-1", "utf-16"])
@pytest.mark.parametrize(
    ("kind", "bodies"), [("rss", ["description", "encoded"]), ("atom", ["summary", "p"])]
)
def test_only_the_items_prose_is_marked(watermark, tmp_path, kind, bodies, encoding):
    path, output = save(tmp_path / "index.xml", kind, encoding), tmp_path / "out.xml"
    assert mark(path, output, watermark).outcomes == {"marked": 2}
    assert [a[0] for a, b in zip(texts(path), texts(output), strict=True) if a != b] == bodies
    assert [INVISIBLE.sub("", each.text) for each in read_documents(output)] == [
        each.text for each in read_documents(path)
    ]
    assert scan(output, watermark).marked == 2
    unmark(output, output, watermark)
    assert output.read_bytes() == path.read_bytes()


def test_a_feed_is_not_taken_for_a_page(key, tmp_path):
    path = save(tmp_path / "feed.xml", "rss")
    assert mark(path, path, key.watermark, ReadOptions("html")).outcomes == {"marked": 2}


@pytest.mark.parametrize("format", [None, "html"])
def test_a_feed_that_was_marked_as_a_page_can_be_repaired(dense_key, tmp_path, format):
    items = "".join(f"<item><author>{prose(9, n)[:60]}.</author></item>" for n in range(9))
    feed = f"<rss><channel>{items}</channel></rss>"
    marked, _ = mark_source(dense_key.watermark, feed, "html", references=True)
    (path := tmp_path / "feed.xml").write_text(marked)
    assert scan(path, dense_key.watermark, ReadOptions(format)).marked == 1
    unmark(path, path, dense_key.watermark, ReadOptions(format))
    assert path.read_text() == feed


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("<rss><channel>", "not well-formed XML: .* line 1"),
        ('<!DOCTYPE rss [<!ENTITY a "b">]><rss/>', "declares entities"),
    ],
)
def test_a_bad_feed_is_refused(key, tmp_path, content, cause):
    (path := tmp_path / "a.rss").write_text(content)
    with pytest.raises(CuemarkError, match=rf"a\.rss: .*{cause}"):
        mark(path, path, key.watermark)


ATOM = '<feed xmlns="http://www.w3.org/2005/Atom"><entry>{}</entry></feed>'
XHTML = "http://www.w3.org/1999/xhtml"
KEPT = f"<h:pre>{prose(40, 1)}</h:pre>"
DIALECTS = {
    "media type": ATOM.format(f'<content type="Text/Plain; charset=utf-8">{prose(40)}</content>'),
    "prefixed XHTML": ATOM.format(
        f'<content type="application/xhtml+xml"><h:div xmlns:h="{XHTML}">'
        f"{KEPT}<h:p>{prose(40)}</h:p></h:div></content>"
    ),
    "default namespace": '<rss xmlns="http://backend.userland.com/rss2"><channel><item>'
    f"<description>{prose(40)}</description></item></channel></rss>",
    "Atom 0.3": '<feed xmlns="http://purl.org/atom/ns#"><entry>'
    f'<content type="text/html" mode="escaped">{escape(PAGE)}</content></entry></feed>',
}


@pytest.mark.parametrize("feed", DIALECTS.values(), ids=DIALECTS)
def test_each_dialect_is_marked(key, tmp_path, feed):
    (path := tmp_path / "a.xml").write_text(feed)
    assert mark(path, path, key.watermark).outcomes == {"marked": 1}
    assert scan(path, key.watermark).marked == 1
    assert path.read_text().count(KEPT) == feed.count(KEPT)


def test_content_that_is_not_read_is_named(key, tmp_path):
    (path := tmp_path / "a.atom").write_text(ATOM.format('<content type="text/csv">a</content>'))
    assert "'text/csv' is not read" in mark(path, path, key.watermark).warnings[0]


def test_a_signed_feed_is_read_but_not_marked(key, tmp_path):
    signature = '<Signature xmlns="http://www.w3.org/2000/09/xmldsig#"/>'
    feed = ATOM.format(f"<summary>{prose(40)}</summary>{signature}")
    (path := tmp_path / "a.atom").write_text(feed)
    with pytest.raises(CuemarkError, match=r"a\.atom: is signed"):
        mark(path, path, key.watermark)
    assert [each.text for each in read_documents(path)] == [prose(40)]


def export(body, more=""):
    return (
        '<rss xmlns:content="http://purl.org/rss/1.0/modules/content/" '
        'xmlns:wp="http://wordpress.org/export/1.2/"><channel><item><content:encoded>'
        f"{body}</content:encoded><wp:post_type>post</wp:post_type>{more}</item></channel></rss>"
    )


@pytest.mark.parametrize("body", [f"<![CDATA[<p>{prose(40)}</p>]]>", escape(f"<p>{prose(40)}</p>")])
def test_a_wordpress_export_puts_only_ascii_into_the_database(watermark, tmp_path, body):
    (path := tmp_path / "a.xml").write_text(export(body))
    report = mark(path, path, watermark)
    assert (report.outcomes, report.warnings) == ({"marked": 1}, [])
    assert dict(texts(path))["encoded"].isascii()
    assert scan(path, watermark).marked == 1
    unmark(path, path, watermark)
    assert path.read_text() == export(body)


def test_a_page_builders_copy_of_a_post_is_named(key, tmp_path):
    field = (
        "<wp:postmeta><wp:meta_key>{}</wp:meta_key><wp:meta_value>{}</wp:meta_value></wp:postmeta>"
    )
    fields = field.format("_edit_last", 1) + field.format("_builder", f'["{prose(40)}"]')
    (path := tmp_path / "a.xml").write_text(export(prose(40), fields))
    (warning,) = mark(path, path, key.watermark).warnings
    assert "'_builder' holds a second copy" in warning
