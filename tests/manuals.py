"""Running the examples of a page of the manual."""

import doctest
import re
import shlex

from tests.commands import run

BLOCKS = re.compile(r"```(python|sh)\n(.*?)```", re.S)


def run_blocks(text):
    """Run the python and sh blocks in order. Gives the variables that they leave."""
    variables = {}
    for language, code in BLOCKS.findall(text):
        if language == "python":
            exec(code, variables)
            continue
        for line in code.replace("\\\n", "").splitlines():
            words = shlex.split(line, comments=True)[1:]
            if words and words[0] != "view":
                status, _, messages = run(*words)
                assert status == 0, (line, messages)
    return variables


def run_sessions(text):
    """Run the pycon blocks, which also say what they print. Gives the counts of doctest."""
    start = ">>> import numpy as np\n>>> from napari_fisheye import *\n"
    sessions = "\n".join([start, *re.findall(r"```pycon\n(.*?)```", text, re.S)])
    test = doctest.DocTestParser().get_doctest(sessions, {}, "the manual", None, 0)
    return doctest.DocTestRunner().run(test)
