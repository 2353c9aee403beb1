"""Run the named topics, or all of them, and print a Markdown table for each."""

import argparse
import importlib
import sys
from pathlib import Path

from . import records
from .harness import HEADER

_FILES = sorted(Path(__file__).parent.glob("[a-z]*.py"))
TOPICS = [path.stem for path in _FILES if "\ndef rows(" in path.read_text(encoding="utf-8")]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("topics", nargs="*", metavar="topic", help=", ".join(TOPICS))
    keep = parser.add_mutually_exclusive_group()
    keep.add_argument("--record", action="store_true", help="replace each topic's recorded runs")
    keep.add_argument("--append", action="store_true", help="add to each topic's recorded runs")
    parser.add_argument("--check", action="store_true", help="fail if a row is short of its target")
    arguments = parser.parse_args()
    if unknown := set(arguments.topics) - set(TOPICS):
        parser.error(f"no topic {unknown.pop()!r}; choose from {', '.join(TOPICS)}")
    print(records.machine())
    short = []
    for topic in arguments.topics or TOPICS:
        print(f"\n## {topic}\n\n{HEADER}")
        rows = []
        for row in importlib.import_module(f"benchmarks.{topic}").rows():
            print(row, flush=True)
            rows.append(row)
        short += [f"{topic}: {row.task} (target: {row.target})" for row in rows if row.is_short]
        if arguments.record or arguments.append:
            records.save(topic, rows, append=arguments.append)
    if arguments.check and short:
        sys.exit("\n".join(["Short of the target:", *short]))


if __name__ == "__main__":
    main()
