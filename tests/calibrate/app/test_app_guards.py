"""Who may ask, how much may be sent, and what a zip from somebody else can do."""

import io
import re
import socket
import stat
import zipfile

import pytest
from app_users import PORT, TOKEN, files_in

from prepcal import calibrate
from prepcal.calibrate.app import guard, jobs
from prepcal.calibrate.app.screens import ROUTES

SCRIPT = "<script>alert(1)</script>"


def addresses(method):
    paths = (path for each, path, *_ in ROUTES if each == method)
    names = {"project": "kenya", "run": "first", "first": "first", "second": "first", "upload": "x", "file": "x"}
    return [path.format(**names) for path in paths]


def zipped(files, compression=zipfile.ZIP_DEFLATED):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", compression) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return packed.getvalue()


def study_files(folder):
    return {f"top/{file.relative_to(folder).as_posix()}": content for file, content in files_in(folder).items()}


def open_zip(user, content):
    return user.press(user.open("/new"), "Open this project", files={"zip": ("sent.zip", content)}, wait=False)


def test_nothing_answers_without_the_token_or_its_cookie(stranger, fitted):
    before = files_in(fitted)
    for method in ("GET", "POST"):
        for address in [*addresses(method), "/static/app.js", "/?token=wrong", "/?token=é"]:
            assert stranger.request(method, address).status_code == 403, address
    assert stranger.get("/", headers={"cookie": f"prepcal-{PORT}={TOKEN}"}).status_code == 403
    assert files_in(fitted) == before

    first = stranger.get(f"/?token={TOKEN}", follow_redirects=False)
    assert first.status_code == 200 and TOKEN not in first.text + first.headers["set-cookie"]
    assert "HttpOnly" in first.headers["set-cookie"] and "SameSite=Strict" in first.headers["set-cookie"]
    assert stranger.get("/").status_code == 200


@pytest.mark.parametrize(
    "headers",
    [
        {"host": f"elsewhere.example:{PORT}"},
        {"host": "127.0.0.1:1"},
        {"origin": "http://elsewhere.example"},
        {"origin": f"http://127.0.0.1:{PORT + 1}"},
        {"origin": "null"},
        {"sec-fetch-site": "same-site"},
    ],
)
def test_another_host_or_page_is_refused_even_with_the_cookie(user, study, headers):
    assert user.client.post("/projects/kenya/delete", headers=headers).status_code == 403
    assert user.client.get("/", headers=headers).status_code == 403
    assert study.exists()
    user.client.post("/projects/kenya/delete", headers={"origin": f"http://127.0.0.1:{PORT}"})
    assert not study.exists()


def test_no_get_changes_anything_and_every_answer_has_a_policy(user, fitted, shelf):
    before = files_in(shelf.path)
    for address in [*addresses("GET"), *addresses("POST"), "/no-such-page"]:
        screen = user.open(address)
        policy = user.client.get(address).headers["content-security-policy"]
        assert screen.status in (200, 404, 405), address
        assert "default-src 'none'" in policy and not re.search(r"script-src[^;]*unsafe", policy)
    assert files_in(shelf.path) == before
    assert (
        "script-src" not in user.client.get("/projects/kenya/results/first/report").headers["content-security-policy"]
    )


@pytest.mark.parametrize(
    "address",
    [
        "/projects/%2e%2e/review",
        "/projects/..%2fmy projects%2fkenya/review",
        "/projects/kenya/results/%2e%2e/report",
        "/projects/kenya/share/first/..%2f..%2f..%2fstudy.toml",
        "/projects/kenya/data/%2e%2e",
        "/static/..%2fguard.py",
    ],
)
def test_no_address_is_a_path(user, fitted, address):
    assert user.client.get(address).status_code == 404


def test_an_upload_is_capped_whether_or_not_it_declares_its_length(user, study, monkeypatch):
    monkeypatch.setattr(guard, "MOST_UPLOADED", 10_000)
    sent = user.client.build_request("POST", "/projects/kenya/data", files={"file": ("big.csv", b"1," * 10_000)})
    body, kind = sent.read(), {"content-type": sent.headers["content-type"]}
    for content in (body, iter([body])):
        assert user.client.post("/projects/kenya/data", content=content, headers=kind).status_code == 413
    assert not list(study.glob(".app/uploads/*/*"))


@pytest.mark.parametrize("name", ["../../../study.toml", "..\\..\\model.py", "/abs/targets.csv", "CON", SCRIPT])
def test_an_uploads_name_is_never_a_path_nor_markup(user, study, shelf, name):
    before = files_in(shelf.path)
    screen = user.press(user.open("/projects/kenya/data"), "Read the file", files={"file": (name, f"a,{SCRIPT}\n1,2")})
    after = files_in(shelf.path)
    assert {file.parent.parent for file in after.keys() - before.keys()} == {study / ".app" / "uploads"}
    assert before.items() <= after.items()
    assert SCRIPT in screen.text and SCRIPT not in screen.html


def test_a_zip_that_escapes_links_or_inflates_is_refused_and_leaves_nothing(user, study, shelf):
    link = zipfile.ZipInfo("top/link")
    link.external_attr = (stat.S_IFLNK | 0o777) << 16
    sound = study_files(study)
    extras = ["../out.csv", "top/../../out.csv", "/out.csv", "C:/out.csv", "top\\..\\..\\out.csv", "top/nul.csv", link]
    sent = [zipped(sound | {name: "x"}) for name in extras]
    sent += [zipped(sound | {"top/zeros.csv": bytes(70_000_000)}), zipped(sound, zipfile.ZIP_BZIP2)]
    sent += [zipped(sound)[:-30], zipped({"a.csv": "x"}), zipped(sound | {"top/targets.csv/x": "x"}), b"no zip"]
    for content in sent:
        assert open_zip(user, content).status in (413, 422)
    assert [file for file in files_in(shelf.path.parent) if not file.is_relative_to(study)] == []


@pytest.mark.parametrize("model", ["model.py", "this:Model"])
def test_imported_code_is_not_run_until_the_user_agrees(user, shelf, tmp_path, model):
    own = calibrate.init("template-bernoulli", tmp_path / "own")
    mark = tmp_path / "it-ran"
    (own / "study.toml").write_text(f'model = "{model}"')
    if model == "model.py":
        (own / "model.py").write_text((own / "model.py").read_text() + f"\nopen({str(mark)!r}, 'w').close()\n")
    else:
        (own / "model.py").unlink()
    screen = open_zip(user, zipped(study_files(own)))
    assert screen.url.path == "/projects/sent/agree" and model in screen.text

    user.press(user.open("/projects/sent/manage"), "Make a copy")
    for project in ("sent", "sent-copy"):
        for address in addresses("GET"):
            user.open(address.replace("kenya", project))
        for address in ("fit", "data/figure", "fit/official"):
            version = shelf.project(project).version
            typed = {
                "measure": "incidence",
                "group": "women",
                "unit": "percent",
                "official": "fitted",
                "version": version,
            }
            answer = user.client.post(f"/projects/{project}/{address}", data=typed)
            assert answer.url.path.endswith("/agree")
    assert not mark.exists() and not jobs.queue(shelf)
    if model == "model.py":
        assert user.press(screen, "allow its code to run").url.path == "/projects/sent/review"
        assert mark.exists()


def test_a_zips_pages_and_hidden_files_are_not_unpacked(user, fitted, shelf):
    planted = {
        "top/runs/first/report.html": SCRIPT,
        "top/.app/exports/x/report.html": SCRIPT,
        "top/.app/a.json": "{}",
        "top/runs/first/exports/a.xlsx": "",
    }
    screen = open_zip(user, zipped(study_files(fitted) | planted))
    (rebuilding,) = jobs.queue(shelf)
    assert [step.verb for step in rebuilding.steps] == ["report"]
    user.press(screen, "Cancel")
    assert user.open("/projects/sent/results").form("Build the report")
    assert user.client.get("/projects/sent/results/first/report").status_code == 404
    assert [name for name in planted if (shelf.path / name.replace("top", "sent")).exists()] == []
    assert calibrate.open_run(shelf.path / "sent/runs/first").converged


def test_a_port_that_is_taken_is_named(prepcal, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        finished = prepcal("app", tmp_path, "--no-browser", "--port", taken.getsockname()[1])
    assert finished.code == 2 and "--port" in finished.err
