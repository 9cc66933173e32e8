import re
from html import escape
from xml.etree import ElementTree

import pytest

from cuemark import CuemarkError, ReadOptions, mark, mark_source, read_documents, scan, unmark
from cuemark.prose.rule import INVISIBLE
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
