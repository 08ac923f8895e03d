# A gateway of a mesh with its own AS. olsdnd and "olsdn bgp" both read this file.
olsr:
  interfaces: [wlan0]   # no default HNA here: BGP supplies it
bgp:
  as: 64500
  router_id: 192.0.2.2
  neighbors:
    - address: 192.0.2.1
      as: 64496
      password_file: /etc/olsdn/upstream.key
  announce:
    - prefix: 198.18.0.0/23
      parts: [198.18.0.0/24, 198.18.1.0/24]   # sent in its place while the mesh is split
  accept: [0.0.0.0/0]
