# A small community mesh, half upgraded: radios, a cable, a tunnel, a client and a gateway.
#
#   laptop - school ~~ church ~~ tower === hall ---- depot - internet
#                 ~~~~ farm ~~~~        cable  tunnel
version: 1
host_addresses: true
fast: true
routers:
  - name: school
  - name: church
    kind: olsrd
    hna: [172.16.2.0/24]
  - name: farm
    kind: olsrd
  - name: tower
    conf: |
      Willingness 6
  - name: hall
    kind: olsrd
  - name: depot
    uplink: {rate: 20Mbit}
links:
  - {a: school, b: church, rate: 10Mbit}
  - {a: church, b: tower, rate: 10Mbit}
  - {a: school, b: farm, loss: 0.2}
  - {a: farm, b: tower, loss_ab: 0.1}
  - {a: tower, b: hall, medium: cable}
  - {a: hall, b: depot, medium: p2p, mtu: 1280}
clients:
  - {name: laptop, router: school}
