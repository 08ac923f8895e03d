# Seven routers in a ring, at olsrd's default timers. Try:
#   wait
#   trace r1 r3
#   cut r1 r2
#   wait
#   trace r1 r3
version: 1
routers:
  - {name: r1}
  - {name: r2}
  - {name: r3}
  - {name: r4}
  - {name: r5}
  - {name: r6}
  - {name: r7}
links:
  - {a: r1, b: r2}
  - {a: r2, b: r3}
  - {a: r3, b: r4}
  - {a: r4, b: r5}
  - {a: r5, b: r6}
  - {a: r6, b: r7}
  - {a: r7, b: r1}
