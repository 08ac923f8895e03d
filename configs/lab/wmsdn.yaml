# After the experiment of wmSDN (Detti et al., 2013). `olsdn demo` measures it.
#
#   clients - hub --- near = Internet
#               \     /
#                relay --- mid --- far = Internet
#                           |
#                         tower - controller
#
# OLSR sends all clients to the near gateway. So does relay: a flow reaches the
# far one only in a tunnel.
version: 1
fast: true
routers:
  - {name: hub, kind: sdn}
  - {name: near, kind: sdn, uplink: {rate: 5Mbit}}
  - {name: relay, kind: olsrd}
  - {name: mid, kind: olsrd}
  - {name: far, kind: sdn, uplink: {rate: 5Mbit}}
  - {name: tower, kind: sdn}
links:
  - {a: hub, b: near}
  - {a: hub, b: relay}
  - {a: near, b: relay}
  - {a: relay, b: mid}
  - {a: mid, b: far}
  - {a: mid, b: tower}
clients:
  - {name: client1, router: hub}
  - {name: client2, router: hub}
  - {name: client3, router: hub}
  - {name: client4, router: hub}
  - {name: client5, router: hub}
  - {name: client6, router: hub}
controllers:
  - {name: controller, router: tower, yaml: "controller: {gateway_policy: round-robin}"}  # as in the paper
