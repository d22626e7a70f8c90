"""Asks the reference about many files in one process.

Reads {"program", "args", "files"} and prints one [exit code, output] for each file.
"""
import contextlib
import importlib.metadata
import io
import json
import sys


def load(program):
    if program == 'pygrep':
        return importlib.import_module('pre_commit.languages.pygrep').main
    hooks = importlib.metadata.distribution('pre-commit-hooks')
    return hooks.entry_points[program].load()


def judge(main, argv):
    output = io.TextIOWrapper(io.BytesIO(), encoding='utf-8', write_through=True)
    sys.stdout = output
    try:
        with contextlib.redirect_stderr(output):
            code = main(argv)
    except SystemExit as stop:
        code = stop.code
    except Exception:
        code = 1  # As the interpreter would exit.
    finally:
        sys.stdout = sys.__stdout__
    return code, output.buffer.getvalue().decode(errors='replace')


request = json.load(sys.stdin)
if request['program'] == 'pygrep':
    # It prints through a stream that is bound when it is imported.
    import pre_commit.output
    pre_commit.output.write = lambda text: sys.stdout.write(text)
    pre_commit.output.write_line = lambda text: sys.stdout.write(text + '\n')
    pre_commit.output.write_line_b = lambda line: sys.stdout.buffer.write(line + b'\n')
program = load(request['program'])
json.dump([judge(program, [*request['args'], file]) for file in request['files']], sys.stdout)
