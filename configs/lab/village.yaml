# A village with a little of everything, for the dashboard: `olsdn demo --stay`.
#
#   library - school - church - town-hall = Internet
#        \     /          \       /
#        bakery --------- tower - controller
#                           |
#              clinic --- mill --- farm = Internet
#                   \              /
#                    ---- harbour = Internet
#
# The school and the town hall are a critical pair. The harbour is a legacy gateway.
version: 1
fast: true
routers:
  - {name: school, kind: sdn}
  - {name: town-hall, kind: sdn, uplink: {rate: 6Mbit}}
  - {name: tower, kind: sdn}
  - {name: farm, kind: sdn, uplink: {rate: 3Mbit}}
  - {name: church}
  - {name: bakery}
  - {name: library}
  - {name: mill}
  - {name: clinic}
  - {name: harbour, uplink: {rate: 1Mbit}}
links:
  - {a: school, b: church}
  - {a: church, b: town-hall}
  - {a: school, b: bakery}
  - {a: bakery, b: tower}
  - {a: tower, b: town-hall}
  - {a: church, b: tower, loss: 0.25}
  - {a: school, b: library}
  - {a: library, b: bakery, loss: 0.25}
  - {a: tower, b: mill}
  - {a: mill, b: farm}
  - {a: mill, b: clinic}
  - {a: clinic, b: harbour}
  - {a: harbour, b: farm, loss: 0.45}
clients:
  - {name: laptop, router: school}
  - {name: tablet, router: school}
  - {name: reader, router: library}
controllers:
  - name: controller
    router: tower
    yaml: |
      controller:
        failover: {pairs: [10.0.0.1 10.0.0.2]}
        dashboard: {folder: "{dir}/dashboard", names: ["{dir}/../tower/latlon.js"]}
