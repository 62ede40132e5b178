"""Follows a page of the manual as its reader would."""

import re
import shlex
import subprocess

_BLOCK = re.compile(r"(?:`([\w./-]+\.(?:csv|toml|py))`:\n\n)?^```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE)
# These set up the environment that the others run in.
_SETTING_UP = ("make", "uv", "pip")
_NEVER_ENDS = ("prepcal", "app")


class Reader:
    """A command that an earlier page gave is not run again."""

    def __init__(self, programs, folder):
        self.programs, self.folder, self.printed = programs, folder, {}

    def follow(self, page):
        """Save its files, and run its commands and Python. A block of text must be what the last command printed."""
        script, last = [], ""
        for file, language, body in _BLOCK.findall(page.read_text(encoding="utf-8")):
            if file:
                (self.folder / file).parent.mkdir(parents=True, exist_ok=True)
                (self.folder / file).write_text(body, encoding="utf-8")
            elif language == "sh":
                for command in (tuple(shlex.split(line, comments=True)) for line in body.splitlines()):
                    if command[0] not in _SETTING_UP and command[:2] != _NEVER_ENDS:
                        last = self.run(*command)
            elif language == "python":
                script.append(body)
            elif language == "text":
                missing = [line for line in body.splitlines() if _wording(line) not in _wording(last)]
                assert not missing, f"{page.name} shows {missing}, where the command printed:\n{last}"
        if script:
            self.run("python", "-c", "\n".join(script))

    def run(self, program, *arguments):
        if (command := (program, *arguments)) not in self.printed:
            done = subprocess.run(
                [self.programs / program, *arguments], cwd=self.folder, capture_output=True, text=True
            )
            assert done.returncode == 0, f"{' '.join(command)}\n{done.stdout}\n{done.stderr}"
            self.printed[command] = done.stderr + done.stdout
        return self.printed[command]


def _wording(text):
    """Another processor gives other draws, and so other last digits."""
    return " ".join(re.sub(r"-?\d[\d,.]*|…", " ", text).split())
