"""A result as JUnit XML, which CI servers display."""

import math
import re
from pathlib import Path
from typing import TYPE_CHECKING
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from hil.base import strict_json
from hil.base.errors import InputError
from hil.base.writing import replacing

if TYPE_CHECKING:
    from hil.checks.verdicts.result import CaseResult, CheckResult

_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


def write_unfinished(path: Path, reason: str = "The run did not finish.") -> None:
    """Replace an earlier result before a run, so that it cannot pass for this run's."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give --junit the name of a file.")
    if path.is_file() and path.stat().st_size:
        with path.open("rb") as file:
            if b"<testsuite" not in file.read(500):
                raise InputError(f"{path} exists and is not JUnit XML. Give --junit another name.")
    _write(Element("testsuite", name="hil"), reason, path)


def write_junit(result: "CheckResult", path: Path) -> None:
    """A stop or a fault is an error of its own, so that no server can show the run as green."""
    suite = Element("testsuite", name=f"hil.{result.check}" + ".simulated" * result.simulated)
    properties = SubElement(suite, "properties")
    SubElement(properties, "property", name="simulated", value=str(result.simulated).lower())
    for line in result.unconfirmed:
        SubElement(properties, "property", name="unconfirmed", value=line)
    for case in (*result.cases, *result.skipped):
        _add_case(suite, case)
    unexplained = not result.passed and all(c.passed or not c.ran for c in result.cases)
    _write(suite, result.fault or result.stopped or result.verdict * unexplained, path)


def _add_case(suite: Element, case: "CaseResult") -> None:
    test = SubElement(suite, "testcase", classname=suite.attrib["name"], name=case.name)
    properties = SubElement(test, "properties")
    for each in case.requirements:
        margin = "unknown" if math.isnan(each.margin) else f"{each.margin:+.3g}"
        value = f"{each.status}, margin {margin}"
        SubElement(properties, "property", name=each.id, value=value)
    if not case.ran:
        SubElement(test, "skipped", message=case.problem or "")
    elif not case.passed:
        lines = [f"{each.id}: {each.reason}" for each in case.requirements if each.reason]
        SubElement(test, "failure", message=case.failures[0]).text = "\n".join(lines)
    SubElement(test, "system-out").text = strict_json.dumps(case.values)


def _write(suite: Element, error: str, path: Path) -> None:
    if error:
        test = SubElement(suite, "testcase", classname=suite.attrib["name"], name="finished")
        SubElement(test, "error", message=error)
    tags = {"tests": "testcase", "failures": "failure", "errors": "error", "skipped": "skipped"}
    counts = {key: str(len(list(suite.iter(tag)))) for key, tag in tags.items()}
    suite.attrib |= counts
    root = Element("testsuites", counts)
    root.append(suite)
    ElementTree.indent(root)
    text = _NOT_XML.sub("\ufffd", ElementTree.tostring(root, encoding="unicode"))
    with replacing(path) as draft:
        draft.write_text(f'<?xml version="1.0" encoding="utf-8"?>\n{text}\n', encoding="utf-8")
