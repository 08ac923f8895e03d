# A critical pair, a and z, in a ring that is mostly olsrd.
#
#   a - old1 - old2 - m ------- z     OLSR's route
#    \                         /
#     old3 - w - old4 - old5 -        the backup, by way of w
#
# Ping 192.168.9.1 from a, kill the controller, and cut any link of the upper row.
version: 1
routers:
  - {name: a, kind: sdn}
  - {name: z, kind: sdn, hna: [192.168.8.0/24, 192.168.9.0/24]}
  - {name: m, kind: sdn}
  - {name: w, kind: sdn}
  - {name: old1, kind: olsrd}
  - {name: old2, kind: olsrd}
  - {name: old3, kind: olsrd}
  - {name: old4, kind: olsrd}
  - {name: old5, kind: olsrd}
links:
  - {a: a, b: old1}
  - {a: old1, b: old2}
  - {a: old2, b: m}
  - {a: m, b: z}
  - {a: a, b: old3}
  - {a: old3, b: w}
  - {a: w, b: old4}
  - {a: old4, b: old5}
  - {a: old5, b: z}
controllers:
  - name: controller
    router: w
    yaml: "controller: {failover: {pairs: [10.0.0.1 10.0.0.2]}}"
