"""`stopping terms`."""

import json
import warnings
from argparse import Namespace

from stopping.commands.config import build_all_settings, read_config
from stopping.errors import StoppingWarning
from stopping.runs import words
from stopping.runs.schema import build_problem


def run(options: Namespace) -> None:
    config = read_config(options.config, options.keys)
    build_all_settings(config)
    with warnings.catch_warnings(record=True, action="always", category=StoppingWarning) as said:
        problem = build_problem(config.get("problem"), imports=True)
    terms = problem.terms()
    heard = (str(each.message) for each in said if each.category is StoppingWarning)
    terms.notes[:] = dict.fromkeys(heard)
    if options.json:
        print(json.dumps(terms.to_dict()))
        return
    rows = words.contract_terms(problem) + words.market_terms(problem)
    rows = [row for row in rows if row[0] not in terms.conventions]
    width = max(len(label) for label, _ in rows) + 2
    summary = "\n".join(f"{label:<{width}}{text}" for label, text in rows)
    print(words.title(problem), summary, terms, sep="\n\n")
