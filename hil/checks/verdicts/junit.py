"""A result as JUnit XML, which CI servers display."""

import re
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from hil.base import strict_json
from hil.base.errors import InputError
from hil.base.writing import replacing
from hil.checks.verdicts.result import CheckResult

_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


def check_junit_path(path: Path) -> None:
    """Refuse, before the bench's time is spent, a place where the XML would do harm."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give --junit the name of a file.")
    if path.is_file() and path.stat().st_size:
        with path.open("rb") as file:
            if b"<testsuite" not in file.read(500):
                raise InputError(f"{path} exists and is not JUnit XML. Give --junit another name.")


def write_junit(result: CheckResult, path: Path) -> None:
    """A stop or a fault is an error of its own, so that no server can show the run as green."""
    name = f"hil.{result.check}" + ".simulated" * result.simulated
    suite = Element("testsuite", name=name)
    properties = SubElement(suite, "properties")
    SubElement(properties, "property", name="simulated", value=str(result.simulated).lower())
    for line in result.unconfirmed:
        SubElement(properties, "property", name="unconfirmed", value=line)
    reason = result.fault or result.stopped
    for case in result.cases:
        test = SubElement(suite, "testcase", classname=name, name=case.name)
        if reason and not case.ran:
            SubElement(test, "skipped", message=case.problem or "")
        elif failures := case.failures:
            SubElement(test, "failure", message=failures[0]).text = "\n".join(failures)
        SubElement(test, "system-out").text = strict_json.dumps(case.values)
    for case in result.skipped:
        test = SubElement(suite, "testcase", classname=name, name=case.name)
        SubElement(test, "skipped", message=case.problem or "")
    if reason:
        test = SubElement(suite, "testcase", classname=name, name="finished")
        SubElement(test, "error", message=reason)
    tags = {"tests": "testcase", "failures": "failure", "errors": "error", "skipped": "skipped"}
    counts = {key: str(len(list(suite.iter(tag)))) for key, tag in tags.items()}
    suite.attrib |= counts
    root = Element("testsuites", counts)
    root.append(suite)
    ElementTree.indent(root)
    text = _NOT_XML.sub("\ufffd", ElementTree.tostring(root, encoding="unicode"))
    with replacing(path) as draft:
        draft.write_text(f'<?xml version="1.0" encoding="utf-8"?>\n{text}\n', encoding="utf-8")
