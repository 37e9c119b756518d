"""Apply a compiled Schematron to each line of JSON text on standard input.

It has a process of its own, as Saxon ends any process in which another thread frees its objects.
"""

import json
import sys

from saxonche import PySaxonProcessor

if __name__ == "__main__":
    with PySaxonProcessor(license=False) as saxon:
        rules = saxon.new_xslt30_processor().compile_stylesheet(stylesheet_file=sys.argv[1])
        for line in sys.stdin:
            node = saxon.parse_xml(xml_text=json.loads(line), encoding="utf-8")
            print(json.dumps(rules.transform_to_string(xdm_node=node)), flush=True)
