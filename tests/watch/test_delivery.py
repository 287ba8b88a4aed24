"""Digests, as real servers receive them."""

import logging
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.monitor.live.feeds import moved, prices
from tests.watch.servers import TOKEN, Hook, serving

CALM = prices()
SHOCKED = moved(moved(CALM, 144, "BBB", 1.12), 147, "CCC", 0.85)


def ids(text):
    return re.findall(r"\[(x[0-9a-f]{16})", text)


def test_one_digest_most_serious_first_and_never_twice(watch, hook, mail):
    notify = ("--notify", hook.url, "--notify", mail.url, "--notify", hook.url)
    feed = moved(SHOCKED, 141, "AAA", 1.3, lasting=False)
    feed.iloc[-1, 4] = np.nan
    watch(feed.iloc[:140], *notify)
    ended = watch(feed, *notify)
    assert (ended.status, watch(None, *notify).status) == (0, 0)
    (posted,), (mailed,) = hook.received, mail.received
    entries = posted["message"].split("\n\n")
    assert entries[0].startswith("A likely bad tick in AAA")
    assert len(ids(entries[0])) == 2
    assert [re.search("[A-E]{3}", entry)[0] for entry in entries] == ["AAA", "CCC", "BBB", "EEE"]
    assert ids(posted["message"]) == [alert["id"] for alert in ended.alerts]
    assert all(alert["detail"] in posted["message"] for alert in ended.alerts)
    assert mailed["Subject"] == posted["title"]
    assert "5 alerts" in posted["title"]
    assert mailed.get_body(["plain"]).get_content().split() == posted["message"].split()


@pytest.mark.parametrize("broken", ["hook", "mail"])
def test_only_the_target_that_failed_is_tried_again(watch, record, hook, mail, broken):
    notify = ("--notify", hook.url, "--notify", mail.url)
    bad, good = (hook, mail) if broken == "hook" else (mail, hook)
    bad.failing = True
    ended = watch(SHOCKED.iloc[:145], *notify)
    assert (ended.status, len(ended.alerts)) == (1, 1)
    assert ("HTTP status 503" if bad is hook else "target 2") in ended.err
    assert watch(None, *notify)[:2] == (1, "")
    assert watch(None).status == 0  # a run by hand, with no targets, loses nothing
    assert [alert["pending"] for alert in record()] == [True]
    bad.failing = False
    assert watch(None, *notify)[:2] == (0, "")
    assert (len(bad.received), bad.attempts, good.attempts) == (1, 3, 1)
    assert [alert["pending"] for alert in record()] == [False]


def test_a_mended_url_gets_what_was_owed_and_an_added_one_does_not(watch, hook):
    with serving(Hook) as closed:
        dead = f"json://{closed.address}/"
    assert watch(SHOCKED.iloc[:145], "--notify", dead).status == 1
    assert watch(None, "--notify", dead, "--notify", f"{hook.url}/added").status == 1
    assert not hook.received
    assert watch(None, "--notify", hook.url, "--notify", f"{hook.url}/added").status == 0
    assert [message["path"] for message in hook.received] == [f"/{TOKEN}"]


def test_an_alert_withdrawn_before_it_arrives_says_so(watch, hook):
    hook.failing = True
    watch(SHOCKED.iloc[:145], "--notify", hook.url)
    hook.failing = False
    watch(CALM, "--notify", hook.url)
    assert "Withdrawn since" in hook.received[0]["message"]


def test_a_long_digest_is_cut_and_counts_the_rest(watch, hook):
    feed = prices(series=40)
    for k, name in enumerate(feed.columns[:30]):
        feed = moved(feed, 120 + k, name, 1.2)
    feed.iloc[-1, 32:] = np.nan
    watch(feed.iloc[:120])
    alerts = watch(feed, "--notify", hook.url).alerts
    (posted,) = hook.received
    shown = ids(posted["message"])
    assert 2500 < len(posted["message"]) <= 3500
    assert shown == [alert["id"] for alert in alerts[: len(shown)]]
    assert f"And {len(alerts) - len(shown)} more" in posted["message"]
    assert "8 missing" in posted["title"]


def test_no_token_reaches_the_output_a_log_or_the_state(watch, hook, caplog, monkeypatch):
    caplog.set_level(logging.DEBUG)
    monkeypatch.setenv("HOOK_TOKEN", TOKEN)
    url, hook.failing = f"json://user:${{HOOK_TOKEN}}@{hook.address}/${{HOOK_TOKEN}}", True
    runs = [watch(SHOCKED.iloc[:145], "--notify", url)]
    hook.failing = False
    runs += [watch(None, "--notify", url)]
    for rejected in (
        f"nothing://{TOKEN}",
        f"json://:99999999/{TOKEN}",
        TOKEN,
        f"{hook.url} {hook.url}/b",
        "",
    ):
        runs += [watch(None, "--notify", rejected)]
    runs += [watch(None, "--notify", hook.url, hook.url)]
    assert [ended.status for ended in runs] == [1, 0, 2, 2, 2, 2, 2, 2]
    assert hook.received[0]["path"] == f"/{TOKEN}"
    assert TOKEN not in f"{runs}{caplog.text}"
    assert TOKEN.encode() not in Path("state.db").read_bytes()


def test_a_url_that_cannot_be_used_stops_the_run_before_it_starts(watch, hook, monkeypatch):
    ended = watch(CALM, "--notify", f"json://{hook.address}/${{R4TS_UNSET}}")
    assert ended.status == 2
    assert "R4TS_UNSET, which is not set" in ended.err
    monkeypatch.setitem(sys.modules, "apprise", None)
    assert 'pip install ".[notify]"' in watch(CALM, "--notify", hook.url).err
    assert not Path("state.db").exists()


NAME = "<b>x</b> [a](b) <!channel> @everyone <at>me</at>\x1b[2J"


def test_names_stay_text_in_mail_and_on_the_terminal(watch, command, hook, mail):
    feed = SHOCKED.iloc[:145].rename(columns={"BBB": NAME})
    ended = watch(feed, "--notify", hook.url, "--notify", f"{mail.url}&format=html", json=False)
    html = mail.received[0].get_body(["html"]).get_content()
    assert "&lt;b&gt;x" in html
    assert "<b>" not in html
    for text in (ended.out, command("alerts", "--state", "state.db").out, hook.received[0]["message"]):
        assert "<b>x</b> [a](b)" in text
        assert "\x1b" not in text
    assert "@everyone" not in hook.received[0]["message"]
    assert command("alerts", "--state", "state.db", "--json").alerts[0]["series"] == NAME


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl to make a certificate")
def test_teams_and_secure_hooks_get_the_digest_as_text(watch, hook):
    make = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=127.0.0.1 -keyout k -out c"
    subprocess.run(["openssl", *make.split()], check=True, capture_output=True)
    Path("tls.pem").write_text(Path("k").read_text() + Path("c").read_text())
    with serving(Hook, "tls.pem") as secure:
        urls = (
            f"jsons://{secure.address}/?verify=no",
            f"workflows://{secure.address}/flow/{TOKEN}?verify=no",
        )
        feed = SHOCKED.iloc[:145].rename(columns={"BBB": NAME})
        assert watch(feed, "--notify", urls[0], "--notify", urls[1]).status == 0
    posted, card = secure.received[0], secure.received[1]["attachments"][0]["content"]
    assert "[a](b)" in posted["message"]
    assert r"\[a\]\(b\)" in card["body"][-1]["text"]
    assert not card["msteams"].get("entities")
