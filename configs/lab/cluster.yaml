# Three controllers, up to four hops apart. Make them a cluster with
# `olsdn cluster join` at c2 and c3.
#
#   clients - hub --- near = Internet        c1 is beside near,
#               \     /                      c2 beside tower,
#                relay --- mid --- far = Internet
#                           |
#                         tower --- mast     and c3 beside mast.
#
# Cutting mid from tower leaves the clients and both gateways without a quorum.
version: 1
fast: true
routers:
  - {name: hub, kind: sdn}
  - {name: near, kind: sdn, uplink: {rate: 2Mbit}}
  - {name: relay, kind: olsrd}
  - {name: mid, kind: olsrd}
  - {name: far, kind: sdn, uplink: {rate: 2Mbit}}
  - {name: tower, kind: sdn}
  - {name: mast, kind: sdn}
links:
  - {a: hub, b: near}
  - {a: hub, b: relay}
  - {a: near, b: relay}
  - {a: relay, b: mid}
  - {a: mid, b: far}
  - {a: mid, b: tower}
  - {a: tower, b: mast}
clients:
  - {name: client1, router: hub}
  - {name: client2, router: hub}
  - {name: client3, router: hub}
controllers:
  - {name: c1, router: near, yaml: "controller: {gateway_policy: round-robin}"}
  - {name: c2, router: tower, yaml: "controller: {gateway_policy: round-robin}"}
  - {name: c3, router: mast, yaml: "controller: {gateway_policy: round-robin}"}
