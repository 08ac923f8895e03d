"""Prints, in a fixed order, the graph that netdiff reads from each PARSER=URL."""

import sys

import netdiff

for source in sys.argv[1:]:
    name, url = source.split("=", 1)
    parser = getattr(netdiff, name)(url=url, timeout=30)
    print("graph", url, parser.protocol, parser.metric)
    for node, properties in sorted(parser.graph.nodes(data=True)):
        print("node", node, sorted(properties.items()))
    for line in sorted(
        f"link {sorted(ends)} {sorted(properties.items())}"
        for *ends, properties in parser.graph.edges(data=True)
    ):
        print(line)
