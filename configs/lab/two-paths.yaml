# Two disjoint paths of 5 Mbit/s, and half the routers legacy.
#
#   clients - west ------- short ------- east - server
#                \                       /
#                 up --- waypoint --- down
#                           |
#                       controller
#
# OLSR sends everything by short. The controller moves flows to the long way
# when that fills. The lab shapes each link by itself, so none shares airtime.
version: 1
fast: true
routers:
  - {name: west, kind: sdn}
  - {name: east, kind: sdn}
  - {name: waypoint, kind: sdn}
  - {name: short, kind: olsrd}
  - {name: up, kind: olsrd}
  - {name: down, kind: olsrd}
links:
  - {a: west, b: short, rate: 5Mbit}
  - {a: short, b: east, rate: 5Mbit}
  - {a: west, b: up, rate: 5Mbit}
  - {a: up, b: waypoint, rate: 5Mbit}
  - {a: waypoint, b: down, rate: 5Mbit}
  - {a: down, b: east, rate: 5Mbit}
clients:
  - {name: client1, router: west}
  - {name: client2, router: west}
  - {name: client3, router: west}
  - {name: server, router: east}
controllers:
  - name: controller
    router: waypoint
    yaml: "controller: {balance: {link_rate: 5Mbit, shared_airtime: false}}"
