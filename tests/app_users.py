"""Users of the app: one who fills in its forms without a browser, and one who drives Chromium."""

import os
import re
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager
from html.parser import HTMLParser
from pathlib import Path

import psutil

TOKEN = "a-token-for-tests"
PORT = 8765
OFFLINE = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
PATIENCE = 600  # seconds, on a busy machine


class Screen(HTMLParser):
    """A page's words, without its commands for the terminal, and its forms with what they would send."""

    def __init__(self, response):
        super().__init__()
        self.status, self.url, self.html = response.status_code, response.url, response.text
        if "html" not in response.headers["content-type"]:
            self.html = ""
        self.forms, self.invalid, self.links, self._words = [], [], [], []
        self._menu = None
        self.feed(re.sub(r'<details class="terminal">.*|<svg.*?</svg>', "", self.html, flags=re.S))
        self.text = " ".join(" ".join(self._words).split())

    def handle_starttag(self, tag, attributes):
        given = dict(attributes)
        if "aria-invalid" in given:
            self.invalid.append(given["name"])
        if tag == "a":
            self.links.append(given["href"])
        elif tag == "form":
            self.forms.append({"action": given["action"], "method": given.get("method"), "fields": {}, "words": ""})
        elif tag == "input" and given.get("type") != "file":
            if given.get("type") not in ("radio", "checkbox") or "checked" in given:
                self.forms[-1]["fields"][given["name"]] = given.get("value", "")
        elif tag == "select":
            self._menu = given["name"]
        elif tag == "option" and ("selected" in given or self._menu not in self.forms[-1]["fields"]):
            self.forms[-1]["fields"][self._menu] = given["value"]
        if tag == "button":
            self.forms[-1]["words"] += given.get("aria-label", "")

    def handle_data(self, data):
        if self.lasttag != "option":
            self._words.append(data)
        if self.lasttag == "button":
            self.forms[-1]["words"] += data

    def form(self, button):
        return next(form for form in self.forms if button in form["words"])


class User:
    def __init__(self, client):
        self.client = client

    def open(self, address, **query):
        """The page, once it has stopped waiting for anything."""
        return self._settled(self.client.get(address, params=query or None))

    def press(self, screen, button, fields=(), files=None, wait=True):
        form = screen.form(button)
        data = form["fields"] | dict(fields)
        if form["method"] != "post":
            return self.open(form["action"], **data)
        response = self.client.post(form["action"], data=data, files=files)
        return self._settled(response) if wait else Screen(response)

    def _settled(self, response):
        deadline = time.monotonic() + PATIENCE
        while "data-live" in response.text:
            assert time.monotonic() < deadline, Screen(response).text
            time.sleep(0.3)
            response = self.client.get(response.url)
        return Screen(response)


def until(condition):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.1)
    return found


def lives(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def files_in(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


@contextmanager
def serving(folder, command=(sys.executable, "-m", "prepcal.calibrate")):
    """`prepcal app` in a process of its own, and the address that it prints."""
    arguments = [*command, "app", str(folder), "--no-browser", "--port", "0"]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, text=True) as server:
        try:
            yield server, re.search(r"http://\S+", server.stdout.readline())[0]
        finally:
            server.terminate()


def installed_chromium():
    """Its path, after installing it if need be; None stands for Playwright's own."""
    names = (os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome")
    if found := next(filter(None, map(shutil.which, names)), None):
        return found
    if shutil.which("apt-get") and os.geteuid() == 0:
        subprocess.run(["apt-get", "update"], check=True)
        subprocess.run(["apt-get", "install", "-y", "chromium"], check=True)
        return shutil.which("chromium")
    subprocess.run([sys.executable, "-m", "playwright", "install", "chromium"], check=True)
    return None


@contextmanager
def browsing(address, width=1280):
    """A page of Chromium at the app. Any error in its console, or request that leaves the app, fails the block."""
    from playwright.sync_api import expect, sync_playwright

    home = address.partition("?")[0]
    troubles = []
    expect.set_options(timeout=1000 * PATIENCE)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=installed_chromium(), args=OFFLINE)
        page = browser.new_page(viewport={"width": width, "height": 800})
        page.set_default_timeout(1000 * PATIENCE)
        page.on("console", lambda message: message.type == "error" and troubles.append(message.text))
        page.on("pageerror", lambda error: troubles.append(str(error)))
        page.on("request", lambda sent: sent.url.startswith((home, "data:")) or troubles.append(sent.url))
        page.goto(address)
        yield page
        browser.close()
    assert troubles == []


def download(page, name, folder):
    with page.expect_download() as started:
        page.get_by_role("link", name=name).click()
    file = Path(folder, started.value.suggested_filename)
    started.value.save_as(file)
    return file
