"""Each kind of fact has a sentence that takes its numbers, and each sentence has a fact."""

import ast
import re
from string import Formatter

from common import ROOT

from litverify._verifier.findings import Fact
from litverify._verifier.wording import say, templates

MAKERS = {"Fact", "Untested", "Assumes", "Note", "Aside", "Final"}


def facts_in(source):
    """The kind and the keywords of each fact that this source makes."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") in MAKERS:
            yield ast.literal_eval(node.args[0]), {keyword.arg for keyword in node.keywords}


def fields_of(template):
    found = set()
    for _, field, spec, _ in Formatter().parse(template):
        if field:
            found |= {re.match(r"\w+", field)[0], *fields_of(spec)}
    return found


def mismatches(sources):
    made = [fact for source in sources for fact in facts_in(source)]
    return [kind for kind, names in made if kind not in templates() or fields_of(templates()[kind]) != names]


SOURCES = [path.read_text("utf-8") for path in (ROOT / "litverify").rglob("*.py")]


def test_each_fact_has_a_sentence_with_exactly_its_numbers():
    assert mismatches(SOURCES) == []
    assert mismatches(['Fact("terms.above", orders=1); Note("terms.unheard_of")']) == [
        "terms.above",
        "terms.unheard_of",
    ]


def test_each_sentence_is_used():
    assert set(templates()) == {kind for source in SOURCES for kind, _ in facts_in(source)}


def test_a_name_with_braces_stays_text():
    fact = Fact("spine.title", name="{0.__class__}", orders=[Fact("spine.weak", order=2.0)], noise=None)
    assert say(fact) == "{0.__class__}, claimed to have weak order 2"
